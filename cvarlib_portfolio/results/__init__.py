"""What an assessment found: its report, its plot and its saved file."""
