/// A porous (Doyle-Fuller-Newman) electrode as a column of nodes. Each layer has a node of electrolyte, and a solid
/// node with one site for each material. The first and the last layer lie on the electrode's faces, so that plating is
/// judged at the separator itself. The column is one-dimensional, whatever the grid of the rest of the cell.
module internal Multibat.Core.PorousMesh

/// The distance from the first solid node to the collector's surface, in intervals. The node lies on that surface, but
/// an edge needs a length above zero.
let private collectorGap = 1e-3

/// The materials of a blend are joined within a layer by this multiple of an interval's area over its length, so that
/// they have nearly the same potential.
let private blendConductance = 100.0

/// The slices of voxels in each of its layers.
let thicknesses (electrode: Electrode) (intervals: int) : int[] =
    let boundary (k: int) : int =
        System.Math.Clamp(
            int (round ((float k - 0.5) / float intervals * float electrode.Shape.Z)),
            0,
            electrode.Shape.Z
        )
    Array.init (intervals + 1) (fun k -> boundary (k + 1) - boundary k)

let add (builder: MeshBuilder) (placement: ElectrodePlacement) (intervals: int) : PlacedElectrode =
    let layer, shape, voxel =
        placement.Electrode.Composition.Porous.Value, placement.Electrode.Shape, float placement.Electrode.VoxelSize
    let area, step, first = Array.sum builder.Columns, layer.Thickness / voxel / float intervals, builder.Count
    let stride = layer.Particles.Length + 1
    let liquid (k: int) : int = first + k * stride
    for k in 0..intervals do
        let volume = area * step * (if k = 0 || k = intervals then 0.5 else 1.0)
        let place = (placement.Layer + placement.Direction * k) * builder.Columns.Length
        let middle =
            placement.VoxelOf(shape.Index(shape.X / 2, shape.Y / 2, min (shape.Z - 1) (k * shape.Z / intervals)))
        builder.Node(place, Medium.Pore, layer.Porosity * volume, 1.0, middle)
        for kind, own in Array.indexed layer.Particles do
            let struct (medium, material) = Mesh.solidIn placement.Cell placement.Side Phase.Active kind
            let held = float (float32 (own.Fraction * volume))
            builder.Node(place, medium, held, -float kind, middle)
            if kind > 0 then
                builder.Join(liquid k + 1, liquid k + 1 + kind, 0, blendConductance * area / step)
            builder.Faces.Add
                { Surface = Surface.Active
                  Side = byte placement.Side
                  Material = material
                  Solid = liquid k + 1 + kind
                  Liquid = liquid k
                  Area = 3.0 * held * voxel / own.Radius
                  CurrentWeight = 0.0
                  Resistance = 0.0f
                  Volume = float32 held }
        if k > 0 then
            builder.Join(liquid (k - 1), liquid k, 2, layer.TransportEfficiency * area / step)
            builder.Join(liquid (k - 1) + 1, liquid k + 1, 2, layer.SolidEfficiency * area / step)
    // An edge lies half in each of its media, and all of this distance lies in the separator.
    let distance = 2.0 * placement.SeparatorDepth / (1.0 + placement.Cell.Materials.Separator.TransportEfficiency)
    for column, own in Array.indexed builder.Columns do
        builder.Join(placement.Collector + column, first + 1, 2, layer.SolidEfficiency * own / (collectorGap * step))
        builder.Join(liquid intervals, placement.Separator + column, 2, own / distance)
    let layers =
        thicknesses placement.Electrode intervals
        |> Array.mapi (fun k count -> Array.create count k)
        |> Array.concat
    { Placement = placement
      NodesAt =
        fun own ->
            let node = liquid layers[own / (shape.X * shape.Y)]
            node + 1, node }
