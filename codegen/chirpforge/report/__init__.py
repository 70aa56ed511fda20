"""Private. report.html: a build's figures and pictures, on one page."""
