"""Layer 6: plots, the HTML page and the files beside it. It computes nothing of its own."""

from bayesrepair._caches import make_room_for_libraries

make_room_for_libraries()  # before any of these modules imports matplotlib
