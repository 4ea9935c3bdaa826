"""Chains as users build them, and the ways of running one."""
