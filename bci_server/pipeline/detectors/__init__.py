"""Stages that read every channel, and so work with any model or with none."""
