"""The daily plan."""

from fastapi import APIRouter

router = APIRouter()
