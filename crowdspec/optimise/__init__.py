"""Models in linopy, and their solution by HiGHS or another solver."""
