"""`effects`: what a log shows of why its units fail, with limits that trust no one model."""
