"""The public estimators: options and orchestration."""
