"""Read text, Excel and Parquet files into a `Table` of numbers and words."""
