"""Questions to a reconstruction, and its joint draws; `answers.py` leads in."""
