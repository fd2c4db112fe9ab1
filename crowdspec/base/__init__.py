"""What every layer uses: errors, options, files, limits and compilation."""
