"""The routes of the web app, a module for each part of the product."""
