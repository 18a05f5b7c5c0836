"""A plant as the sheets of a workbook, or as the CSV files of a folder."""
