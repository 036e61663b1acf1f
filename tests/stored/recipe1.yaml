chemcube_recipe: 1
inputs:
  image:
    path: format1.zarr
    index: 0
steps:
  kmeans:
    do: segment.kmeans
    to: image
    with:
      n_clusters: 2
      metric: correlation
      index: silhouette
      max_clusters: 10
      mask:
        $array: array_1
      restarts: 10
      seed: 0
  region_stats:
    do: measure.region_stats
    to: image
    with:
      labels: {$from: kmeans}
      unlabelled: false
      outlier_limit: 3.5
outputs: [region_stats]
data:
  array_1: |
    eJyb7BfqGxDJyFDGUK2eklqcXKRupaBek2SorqOgnpZfVFKUmBefX5SSChJ3S8wpTgWKF2ckFqQC+RoWOgqGBpo6CrUK5AIu
    BjhgpAoAACbqG/8=
