from hmmkit.frontend.settings import MAX_DIMENSION as MAX_DIMENSION  # TEMPORARY
