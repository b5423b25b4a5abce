"""The ground side: corrections from the reference receivers, as broadcast bytes."""
