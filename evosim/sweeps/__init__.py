"""Many runs of one scenario: their design, execution and storage."""
