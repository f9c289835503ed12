"""report.html: a page for each command, built round the question that its reader comes with."""
