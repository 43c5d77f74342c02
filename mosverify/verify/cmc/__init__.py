"""QA suites in the format of the Compact Model Coalition."""
