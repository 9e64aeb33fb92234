/// Sorts plated voxels into groups that a reduced model treats as one deposit. Voxels of one shape that stripped alike
/// in the training carry the same current wherever they lie, so a group's mean modes give their sources exactly. The
/// number of groups follows the spread of their rates, and not the number of voxels.
module internal Multibat.Core.PlatedGroups

open System.Collections.Generic

/// A plated node: its volume, and its faces in sets that each act as one site.
type Deposit = { Slot: int; Volume: float; Sites: int[][] }

/// Deposits share a group only if the logarithms of their areas per volume fall into the same bin of this width.
let private areaSpread = 0.1

/// The plated nodes, in the order of their states. Two faces of a node act as one site if their electrolyte joins
/// around an edge, as they then see nearly the same potential and salt.
let deposits (layout: Layout) : Deposit[] =
    let mesh, sites = layout.Mesh, layout.Sites
    let inline cellOf (slot: int) : int = mesh.CellOf(layout.Slots.NodeAt slot)
    let joined (a: int) (b: int) : bool =
        let one, other = sites.Liquid[a], sites.Liquid[b]
        let corner = cellOf one + cellOf other - cellOf sites.Solid[a]
        layout.Connected[one]
        && layout.Media[one] = layout.Media[other]
        && uint32 corner < uint32 layout.Grid.Count
        && layout.Media[one] = mesh.Media[mesh.LiquidSheet + corner]
        && layout.Connected[other]
    let add (groups: int[][]) (face: int) : int[][] =
        let near, far = groups |> Array.partition (Array.exists (joined face))
        Array.append far [| Array.append (Array.concat near) [| face |] |]
    let order (faces: int[]) : float * int =
        Array.sumBy (Array.get sites.Area) faces, cellOf sites.Liquid[faces[0]]
    [| for patch in sites.Patches do
           if patch.Surface = Surface.Plated then
               for first, last in Array.pairwise (sites.NodeStarts patch) ->
                   { Slot = sites.Solid[first]
                     Volume = float sites.All[first].Volume
                     Sites = Array.fold add [||] [| first .. last - 1 |] |> Array.sortBy order } |]

/// What the deposits of a group have in common.
let private shape (snapshots: Snapshots) (deposit: Deposit) : (float * float * int * int * byte)[] =
    let sites, index = snapshots.Layout.Sites, snapshots.Index
    [| for faces in deposit.Sites ->
           let own = sites.All[faces[0]]
           round (log (Array.sumBy (Array.get sites.Area) faces / deposit.Volume) / areaSpread),
           own.CurrentWeight,
           index.Owner(true, own.Solid),
           index.Owner(true, own.Liquid),
           own.Side |]

/// A group of deposits. A deposit's fill is the share of its lithium that is left. By snapshot, `Means` holds the
/// volume-weighted mean of the fills, and `Scatter` the volume-weighted sum of their squared deviations from it.
type private Group = { Members: int[]; Means: float[]; Scatter: float[] }

/// Limits on the groups: the largest sum of their scatter in any snapshot, and the largest volume of one group.
type Allowance = { Deviation: float; Largest: float }

/// The groups for each allowance, from the widest down. A later partition splits the groups of the one before.
let partition (snapshots: Snapshots) (all: Deposit[]) (allowances: Allowance[]) : Deposit[][][] =
    let fills = snapshots.Fills
    let groupOf (members: int[]) : Group =
        let volume = members |> Array.sumBy (fun k -> all[k].Volume)
        let mean (fill: float32[]) : float =
            Array.sumBy (fun k -> all[k].Volume * float fill[k]) members / volume
        let scatter (fill: float32[]) (centre: float) : float =
            members |> Array.sumBy (fun k -> all[k].Volume * pown (float fill[k] - centre) 2)
        let means = Array.map mean fills
        { Members = members; Means = means; Scatter = Array.map2 scatter fills means }
    let groups =
        List(
            Array.init all.Length id
            |> Array.groupBy (Array.get all >> shape snapshots)
            |> Array.map (snd >> groupOf)
        )
    let totals = Array.init fills.Length (fun time -> groups |> Seq.sumBy (fun group -> group.Scatter[time]))
    /// Splits a group at its mean in one snapshot. False if that leaves it whole.
    let split (index: int) (time: int) : bool =
        let whole = groups[index]
        let low, high = whole.Members |> Array.partition (fun k -> float (fills[time][k]) < whole.Means[time])
        if low.Length > 0 && high.Length > 0 then
            let one, other = groupOf low, groupOf high
            groups[index] <- one
            groups.Add other
            for k in 0 .. totals.Length - 1 do
                totals[k] <- totals[k] - whole.Scatter[k] + one.Scatter[k] + other.Scatter[k]
        low.Length > 0 && high.Length > 0
    let worst (values: float[]) : int =
        System.Array.IndexOf(values, Array.max values)
    let refine (allowed: Allowance) : unit =
        let isLarge (group: Group) : bool =
            group.Members |> Array.sumBy (fun k -> all[k].Volume) > allowed.Largest
        let mutable index = 0
        while index < groups.Count do
            if not (isLarge groups[index] && split index (worst groups[index].Scatter)) then
                index <- index + 1
        let widest (time: int) : int =
            seq { 0 .. groups.Count - 1 } |> Seq.maxBy (fun k -> groups[k].Scatter[time])
        while Array.max totals > allowed.Deviation && split (widest (worst totals)) (worst totals) do
            ()
    [| for allowed in allowances ->
           if fills.Length > 0 then
               refine allowed
           [| for group in groups -> Array.map (Array.get all) group.Members |] |]

/// The error from grouping may take this share of the tolerance in c.
let private toleranceShare = 0.25

/// The largest root mean square deviation of the fills from their groups' means.
let private fillError = 4e-3

/// The enriched model's limits are smaller by this factor.
let private finer = 2.0

/// A group runs out all at once, which moves the voltage by about its share of the metal times R T / F. Adaptive steps
/// resolve such moments, so with them that jump may be at most this multiple of the bases' error in volts.
let private jumpFactor = 25.0

/// The primary model's groups, and the enriched model's.
let choose (snapshots: Snapshots) (tolerance: float, cut: float) (adaptive: bool) : Deposit[][][] =
    let layout, chemistry = snapshots.Layout, snapshots.Chemistries[0]
    let all = deposits layout
    let volume = all |> Array.sumBy _.Volume
    let squared (k: int) (region: Region) : float =
        if Sources.isPotential region.Field then
            0.0
        else
            layout.VolumeOf region.Slots * Seq.max snapshots.Offsets[k] ** 2.0
    let norm = sqrt (Array.sum (Array.mapi squared snapshots.Regions)) * float chemistry.Lithium.MolarVolume
    let deviation = min (toleranceShare * tolerance * norm) (fillError * sqrt volume)
    let largest =
        if adaptive then
            volume * jumpFactor * snapshots.Volts / chemistry.ThermalVoltage
        else
            infinity
    [| for scale in [ cut; cut / finer ] -> { Deviation = (scale * deviation) ** 2.0; Largest = scale * largest } |]
    |> partition snapshots all
