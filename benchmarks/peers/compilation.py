"""The seconds that pylipd takes to load a folder of LiPD files, and how many it loaded."""

import json
import sys
import time

from pylipd.lipd import LiPD

start = time.perf_counter()
library = LiPD()
library.load_from_dir(sys.argv[1])
seconds = time.perf_counter() - start
print(json.dumps({"seconds": seconds, "files": len(library.get_all_dataset_names())}))
