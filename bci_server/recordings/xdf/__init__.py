"""XDF, as LabRecorder and this server write it."""
