"""The methods' own options, a file a method.

Each field has the name of the estimator's parameter, and is None unless the user gives it.
"""
