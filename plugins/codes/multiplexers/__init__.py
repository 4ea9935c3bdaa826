"""Stages that carry several streams in one."""
