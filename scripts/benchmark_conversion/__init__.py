"""What conversion loses and costs, for docs/figures.md."""
