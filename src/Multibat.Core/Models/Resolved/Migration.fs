namespace Multibat.Core

/// The part of the salt's flux that a transference number which depends on c adds: τ i, with τ = t₊(c) − t₊(c₀). An
/// edge takes the mean τ of its nodes. Where that flux carries the salt faster than it diffuses, it takes the upwind
/// one.
[<Sealed>]
type internal Migration(team: Team, layout: Layout, transport: Transport, diffusion: Stencil) =
    let liquids, conduction = layout.Liquids, transport.Stencil

    /// The electrolyte's edges: their slots, and the places of their weights. Both stencils have the same ones.
    let unordered, unorderedDiffusing =
        let ofLiquid (stencil: Stencil) : struct (int * int * int)[] =
            let found = ResizeArray<struct (int * int * int)>()
            Stencil.forWeights stencil (fun a b place ->
                if Chemistry.isLiquid layout.Media[a] then
                    found.Add(struct (a, b, place)))
            found.ToArray() |> Array.sortBy (fun (struct (a, b, _)) -> (int64 a <<< 32) + int64 b)
        ofLiquid conduction, ofLiquid diffusion |> Array.map (fun (struct (_, _, place)) -> place)

    /// The same in slabs, for the threads.
    let slabs =
        let nodes (slotOf: struct (int * int * int) -> int) : int[] =
            unordered |> Loops.map team (fun edge -> layout.Lattice.VoxelOf(slotOf edge))
        let given =
            { From = nodes (fun (struct (a, _, _)) -> a)
              To = nodes (fun (struct (_, b, _)) -> b)
              Axes = Array.zeroCreate unordered.Length }
        Irregular.Of(team, layout.Lattice, layout.Grid, given, conduction.Irregular.LooseCells)

    let edges, diffusing =
        slabs.Sources |> Array.map (Array.get unordered), slabs.Sources |> Array.map (Array.get unorderedDiffusing)

    // By slot: τ and its slope. By edge: τ, the flux, and that one's derivatives by its two concentrations.
    let excess, slope = Pages.zeros<float> layout.Lattice.Size, Pages.zeros<float> layout.Lattice.Size
    let perEdge () : float32[] = Pages.zeros edges.Length
    let carried, fluxes, byFirst, bySecond = perEdge (), perEdge (), perEdge (), perEdge ()

    /// Adds its divergence to the residual of the salt.
    member _.Add(chemistry: Chemistry, c: float[], p: float[], mass: Sums) : unit =
        let piece (first: int) (last: int) : unit =
            Property.evaluate chemistry.Transference.Value (first, last) (fun k -> c[liquids[k]]) (fun k value change ->
                excess[liquids[k]] <- System.Math.Clamp(value, -1.0, 1.0) - chemistry.Electrolyte.TransferenceNumber
                slope[liquids[k]] <- if abs value < 1.0 then change else 0.0)
        team.Ranges(liquids.Length, Loops.Grain, piece)
        let slab (first: int) (_: int) (last: int) : unit =
            for edge in first .. last - 1 do
                let struct (a, b, place) = edges[edge]
                let current, gap = float conduction.Weights[place] * (p[a] - p[b]), c[a] - c[b]
                let speed = current * (if abs gap > 1e-9 * c[a] then (excess[a] - excess[b]) / gap else slope[a])
                let tilt = max 0.0 (0.5 - float diffusion.Weights[diffusing[edge]] / (abs speed + 1e-300))
                let share = 0.5 + System.Math.CopySign(tilt, speed)
                let mean = share * excess[a] + (1.0 - share) * excess[b]
                mass.Add(a, mean * current)
                mass.Add(b, -mean * current)
                carried[edge] <- float32 mean
                fluxes[edge] <- float32 (mean * current)
                byFirst[edge] <- float32 (current * share * slope[a])
                bySecond[edge] <- float32 (current * (1.0 - share) * slope[b])
        slabs.Slabs(team, false, slab)

    /// Adds its change, once the conduction has found its own.
    member _.AddVariation(dc: float32[], dp: float32[], mass: float32[]) : unit =
        let slab (first: int) (_: int) (last: int) : unit =
            for edge in first .. last - 1 do
                let struct (a, b, place) = edges[edge]
                let change =
                    carried[edge] * conduction.Weights[place] * (dp[a] - dp[b])
                    + fluxes[edge] * transport.Growth(a, b, place)
                    + byFirst[edge] * dc[a]
                    + bySecond[edge] * dc[b]
                mass[a] <- mass[a] + change
                mass[b] <- mass[b] - change
        slabs.Slabs(team, false, slab)
