"""Describing a channel: the forms that users give, their repair, derivatives and symmetries."""

from optimize.channel.forms import Channel, require_channel

__all__ = ["Channel", "require_channel"]
