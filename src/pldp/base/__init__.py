"""What every layer needs: errors, arrays, files, compilation and limits."""
