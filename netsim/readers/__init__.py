"""From bytes to tables, sites and logs. Nothing here knows of detectors or networks."""
