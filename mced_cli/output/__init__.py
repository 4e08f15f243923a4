"""Files, terminal summaries, figures and reports, all made from a result."""
