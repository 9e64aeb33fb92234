namespace Multibat.Core

/// Takes a reduced state back to the grid: its fields, and their means over each layer of cells.
[<Sealed>]
type internal Lifting(team: Team, trained: Trained, model: CellModel) =
    let blocks, layout = trained.Primary.Blocks, Layout.create team model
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
        let media, slots = (Chemistry.ofModel model).Media, layout.Lattice.Slots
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
        team.Map(blocks.Length, ofBlock)

    member _.Mesh: Mesh = mesh

    /// The four fields by node, from each block's coefficients.
    member _.Fields(threads: Team, coefficients: float[][]) : float[][] =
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

    /// The sampled sites do not stand for single layers, so what is summed over sites is NaN.
    member _.Slices(chemistry: Chemistry, coefficients: float[][]) : Slice list =
        let padded = coefficients |> Array.map (fun own -> Dense.init own.Length (Array.get own))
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
              ReactionCurrent = nan * 1.0<A / m^2>
              MinPlatingOverpotential = nan * 1.0<V>
              PlatedLithium = nan * 1.0<mol> }
        Profiles.bySlice mesh (Array.init layers layer)
