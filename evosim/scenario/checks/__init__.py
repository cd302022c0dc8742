"""What needs no solving: periods that must be refused, and settings that are likely slips."""
