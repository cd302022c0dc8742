"""The time loop: period by period for firms that do not look ahead, and else window by window."""
