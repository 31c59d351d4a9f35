"""The estimators for raw tables, which may have labels, dates and missing values."""
