namespace Multibat.Core

/// A set of nodes on which one field has a basis of its own. Nothing diffuses or conducts between two regions.
type internal Region =
    {
        Field: Field
        /// For a potential, the body that it moves with; for the active concentration, the electrode.
        Body: Body
        /// The material of an active concentration.
        Medium: Medium
        /// Whether it is connected to a collector or the separator. The potentials of floating particles and closed
        /// pores are fixed only by their reactions, so they have their own regions, and faces are sampled for them.
        Connected: bool
        /// In the order of the nodes.
        Slots: int[]
        /// The slot that holds each node's value. For the potential of an inner shell that is its piece's.
        Sources: int[]
        /// The slots whose mean is the coefficient of the constant mode.
        Anchor: int[]
        /// The volume of each node over their mean; empty if all are alike.
        Weights: float32[]
    }

module internal Regions =

    /// The regions of the concentrations, then those of the potentials.
    let find (layout: Layout) (chemistry: Chemistry) : Region[] =
        let slots = layout.Slots.OfNode
        let group (kinds: int) (kindOf: int -> int) (describe: int -> Field * Body * Medium * bool) : Region[] =
            let starts, order = Scatter.bucket Workers.Single kinds (Array.map kindOf slots)
            [| for kind in 0 .. kinds - 1 do
                   if starts[kind + 1] > starts[kind] then
                       let field, body, medium, connected = describe kind
                       let own = order[starts[kind] .. starts[kind + 1] - 1] |> Array.map (fun node -> slots[node])
                       let sources =
                           if Sources.isPotential field then
                               Array.map layout.Slots.PotentialOf own
                           else
                               own
                       // Modes that vanish on the collector keep its huge conductance out of their equations.
                       let anchor =
                           if field <> Field.SolidPotential || not connected then sources
                           elif body = Body.Working then layout.TerminalNodes
                           else layout.CounterTerminalNodes
                       let mean = layout.VolumeOf own / float own.Length
                       { Field = field
                         Body = body
                         Medium = medium
                         Connected = connected
                         Slots = own
                         Sources = if sources = own then own else sources
                         Anchor = anchor
                         Weights =
                           if layout.Mesh.Metrics.Volumes.Length = 0 then
                               [||]
                           else
                               own |> Array.map (fun slot -> float32 (layout.Mesh.VolumeOf slot / mean)) } |]
        let materials = Array.init chemistry.Materials.Length (Chemistry.mediumOf chemistry.Sides)
        let kinds =
            Array.init chemistry.Media.Length (fun code ->
                let medium: Medium = LanguagePrimitives.EnumOfValue(byte code)
                if Chemistry.isLiquid medium then
                    materials.Length
                else
                    System.Array.IndexOf(materials, medium))
        let concentration (slot: int) : int = kinds[int layout.Media[slot]]
        // A potential's kind packs three things: 8 for a liquid, 4 if it is not connected, and its body from 0 to 3.
        let potential (slot: int) : int =
            let medium = layout.Media[slot]
            let kind =
                (if Chemistry.isLiquid medium then 8 else 0)
                + (if layout.Connected[slot] then 0 else 4)
                + int layout.Bodies[slot]
            if medium = Medium.Nothing then -1 else kind
        Array.append
            (group (materials.Length + 1) concentration (fun kind ->
                if kind < materials.Length then
                    Field.ActiveConcentration,
                    LanguagePrimitives.EnumOfValue(byte (chemistry.Materials[kind].Side + 1)),
                    materials[kind],
                    true
                else
                    Field.Salt, Body.Electrolyte, Medium.Pore, true))
            (group 16 potential (fun kind ->
                (if kind < 8 then Field.SolidPotential else Field.LiquidPotential),
                LanguagePrimitives.EnumOfValue(byte (kind % 4)),
                Medium.Nothing,
                kind % 8 < 4))

/// Finds a slot's region and its place there.
[<Sealed>]
type internal RegionIndex(layout: Layout, regions: Region[]) =
    let owners = Array.init 2 (fun _ -> Pages.filled layout.Slots.Count -1y)
    let places = Array.init 2 (fun _ -> Pages.zeros<int> layout.Slots.Count)
    let sheet (potential: bool) : int = if potential then 1 else 0

    do
        for index, region in Array.indexed regions do
            let owner, place =
                owners[sheet (Sources.isPotential region.Field)], places[sheet (Sources.isPotential region.Field)]
            for k in 0 .. region.Slots.Length - 1 do
                owner[region.Slots[k]] <- sbyte index
                place[region.Slots[k]] <- k

    /// The region of a slot's potential, or of its concentration; -1 if it has none.
    member _.Owner(potential: bool, slot: int) : int = int (owners[sheet potential][slot])

    member _.Place(potential: bool, slot: int) : int = places[sheet potential][slot]
