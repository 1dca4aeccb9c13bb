"""The label of every point, and the static map as a chain of submaps.

mapper        runs it all on a second thread
static_map    one scan's way: labels, the open submap, the chain
labelling     static or moving, from the Doppler `gate` and a working grid of `voxels`
submap        what a stretch of the way leaves
chain         the finished submaps in their store
drawing       one cloud from many submaps; `overview` keeps a bounded one up to date
grid/         an occupancy grid from them
"""
