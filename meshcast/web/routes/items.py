"""Next month by item, and what to stock."""

from fastapi import APIRouter

router = APIRouter()
