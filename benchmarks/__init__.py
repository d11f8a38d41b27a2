"""Measurements too long or too noisy to be tests, and the plants that the tests share with them.

Run them from the checkout.
"""
