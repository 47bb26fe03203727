import sys

from benchmarks.report.illustrations import TOPICS, draw_all

topics = sys.argv[1:] or TOPICS
unknown = sorted(set(topics) - set(TOPICS))
if unknown:
    sys.exit(f"There are no pictures of {', '.join(unknown)}. Choose among {', '.join(TOPICS)}.")
draw_all(topics)
