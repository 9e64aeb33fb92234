namespace Multibat.Core

/// Reconstructs a reduced state on the grid: its fields, and their means over each layer of cells.
[<Sealed>]
type internal Lifting(workers: Workers, trained: Trained, model: CellModel) =
    let blocks, layout = trained.Primary.Blocks, Layout.create workers model
    let mesh, layers = layout.Mesh, layout.Grid.Z

    /// By block, its nodes of the mesh.
    let nodes =
        let ofBlock (block: Block) (own: int[]) : int[] =
            let sheet =
                if block.Field = Field.Salt || block.Field = Field.LiquidPotential then
                    mesh.LiquidSheet
                else
                    0
            if sheet = 0 then
                own
            else
                own |> Array.map (fun node -> if node < sheet then sheet + node else node)
        Array.map2 ofBlock blocks trained.Nodes

    /// By block, layer and mode: the sum over the volume. That of the constant mode is the volume.
    let sums =
        let media, slots = (Chemistry.ofModel model).Media, layout.Slots.OfNode
        let ofBlock (k: int) : float[][] =
            let places = nodes[k] |> Array.map (fun node -> mesh.CellOf node / mesh.Plane)
            let volumes =
                nodes[k]
                |> Array.map (fun node ->
                    mesh.VolumeOf slots[node]
                    * (if Chemistry.isLiquid mesh.Media[node] then
                           media[int mesh.Media[node]].Volume
                       else
                           1.0))
            let totals = Dense.matrix layers blocks[k].Size
            for j in 0 .. blocks[k].Size - 1 do
                let mode = trained.Bases[k][j]
                for i in 0 .. places.Length - 1 do
                    totals.[places[i]].[j] <- totals.[places[i]].[j] + volumes[i] * float mode[i]
            totals
        workers.Map(blocks.Length, ofBlock)

    /// The places where a layer may have its least plating overpotential. Each has its layer, and for each field there
    /// the block and the values of its modes.
    let probes =
        let read (node: int) : (int * float[])[] =
            [| for k, block in Array.indexed blocks do
                   let place = System.Array.BinarySearch(nodes[k], node)
                   if place >= 0 && block.Field <> Field.ActiveConcentration then
                       k, Dense.init block.Size (fun j -> float (trained.Bases.[k].[j].[place])) |]
        [| for pair in trained.Layers |> Option.fold (fun _ own -> Array.chunkBySize 2 own.Lowest) [||] ->
               mesh.CellOf pair[0] / mesh.Plane, Array.collect read pair |]

    /// By layer, the volume of the plated nodes.
    let metal =
        let volumes = Array.zeroCreate<float> layers
        for slot in layout.Nodes[int Medium.Metal] do
            if model.Cell.Counter.IsSome || layout.LayerOf slot < mesh.Middle then
                volumes[layout.LayerOf slot] <- volumes[layout.LayerOf slot] + mesh.VolumeOf slot
        volumes

    /// By layer, the sum of some values on the sites.
    let byLayer (values: float[]) : float[] =
        let sums, narrow = Array.create layers nan, Array.zeroCreate<float32> values.Length
        Simd.narrow values narrow 0 values.Length
        for own in Option.toList trained.Layers do
            System.Array.Clear sums
            Dense.addProducts own.Shares narrow (0, narrow.Length) sums 0
        sums

    let lowest (chemistry: Chemistry, surface: Interface) (coefficients: float[][]) : float[] =
        let least, fields, values = Array.create layers nan, Array.zeroCreate<float> 4, surface.Values
        // The probes have no film of their own, so they take the mean drop in their electrode's film.
        let drops = Array.zeroCreate<float> 2
        for patch in surface.Sites.Patches do
            if values.FilmDrop.IsValueCreated && patch.Surface = Surface.Active && patch.Material = patch.Side then
                drops[patch.Side] <-
                    Observe.meanOver Workers.Single surface.Sites patch (Array.get values.FilmDrop.Value)
        for z, reads in probes do
            for k, modes in reads do
                fields[int blocks[k].Field] <- Dense.dot modes coefficients[k]
            let liquid = Chemistry.liquidPotential chemistry fields[int Field.LiquidPotential] fields[int Field.Salt]
            let drop = drops[if z < mesh.Middle then 0 else 1]
            least[z] <- System.Double.MinNumber(least[z], fields[int Field.SolidPotential] - liquid - drop)
        least

    member _.Mesh: Mesh = mesh

    /// The four fields by node, from each block's coefficients.
    member _.Fields(threads: Workers, coefficients: float[][]) : float[][] =
        let fields = Array.init 4 (fun _ -> Pages.filled mesh.Media.Length nan)
        for k, block in Array.indexed blocks do
            let own, field, constant = nodes[k], fields[int block.Field], coefficients[k][0]
            let rest =
                Dense.combine
                    threads
                    (Simd.padded own.Length)
                    coefficients.[k].[1..]
                    trained.Bases.[k].[1 .. block.Size - 1]
            Loops.each threads own.Length (fun i -> field[own[i]] <- constant + float rest[i])
        fields

    /// The profile of a state whose reactions are evaluated.
    member _.Slices(chemistry: Chemistry, surface: Interface, coefficients: float[][], states: float[]) : Slice list =
        let padded = coefficients |> Array.map (fun own -> Dense.init own.Length (Array.get own))
        let full, grown = 1.0 / float chemistry.Lithium.MolarVolume, Dense.vector surface.Sites.Count
        SiteStates.forDeposits surface states (fun isFilm site amount ->
            grown[site] <- if isFilm then amount else amount - full * float surface.Sites.All[site].Volume)
        let currents, plated, least = byLayer surface.Total.Current, byLayer grown, lowest (chemistry, surface) padded
        let layer (z: int) : Slice =
            let mean (field: Field) : float =
                let mutable sum = 0.0
                let mutable volume = 0.0
                for k in 0 .. blocks.Length - 1 do
                    if blocks[k].Field = field then
                        sum <- sum + Dense.dot sums.[k].[z] padded[k]
                        volume <- volume + sums.[k].[z].[0]
                sum / volume
            let salt = mean Field.Salt
            { ActiveConcentration = mean Field.ActiveConcentration * 1.0<mol / m^3>
              ElectrolyteConcentration = salt * 1.0<mol / m^3>
              SolidPotential = mean Field.SolidPotential * 1.0<V>
              ElectrolytePotential =
                (if System.Double.IsNaN salt then
                     nan
                 else
                     Chemistry.liquidPotential chemistry (mean Field.LiquidPotential) salt)
                * 1.0<V>
              ReactionCurrent = currents[z] / surface.Area * 1.0<A / m^2>
              MinPlatingOverpotential = least[z] * 1.0<V>
              PlatedLithium = max 0.0 (full * metal[z] + plated[z]) * chemistry.VoxelSize ** 3.0 * 1.0<mol> }
        Profiles.bySlice mesh (Array.init layers layer)
