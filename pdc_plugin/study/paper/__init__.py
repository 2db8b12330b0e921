"""The study of Yang, Chen and Zhai, "A Control Chart Approach to Power System Line Outage Detection Under Transient
Dynamics", repeated on our simulator."""
