namespace Multibat.Core

/// The extra flux of salt when the transference number depends on c: τ i, with τ = t₊(c) − t₊(c₀). An edge takes the
/// mean τ of its nodes. Where this flux carries salt faster than diffusion does (a cell Péclet number above 2), the
/// mean is weighted towards the upwind node.
[<Sealed>]
type internal Migration(workers: Workers, layout: Layout, conduction: Transport, diffusion: Transport) =
    let liquids = layout.Liquids

    /// The electrolyte's edges in a field: their slots, and the places of their weights. Both fields have the same.
    let edgesOf (transport: Transport) : struct (int * int * int)[] =
        let found = ResizeArray<struct (int * int * int)>()
        transport.Laplacian.ForEdges(fun a b place ->
            if Chemistry.isLiquid layout.Media[a] then
                found.Add(struct (a, b, place)))
        found.ToArray()

    let edges, diffusing = edgesOf conduction, edgesOf diffusion |> Array.map (fun (struct (_, _, place)) -> place)

    let leaving, entering =
        let incidence (slotOf: struct (int * int * int) -> int) : Incidence =
            Incidence(workers, Array.map slotOf edges, layout.Slots.Liquids, true)
        incidence (fun (struct (a, _, _)) -> a), incidence (fun (struct (_, b, _)) -> b)

    // By slot: τ and its slope. By edge: τ, the flux, and the flux's derivatives by its two concentrations.
    let excess, slope = Pages.zeros<float> layout.Slots.Liquids, Pages.zeros<float> layout.Slots.Liquids
    let perEdge () : float32[] = Pages.zeros (edges.Length + 1)
    let fluxes, carried, byFirst, bySecond, changes =
        Pages.zeros<float> edges.Length, perEdge (), perEdge (), perEdge (), perEdge ()

    /// Adds the flux's divergence to the residual of the salt.
    member _.Add(chemistry: Chemistry, c: float[], p: float[], mass: Sums) : unit =
        let piece (first: int) (last: int) : unit =
            Property.evaluate chemistry.Transference.Value (first, last) (fun k -> c[liquids[k]]) (fun k value change ->
                excess[liquids[k]] <- System.Math.Clamp(value, -1.0, 1.0) - chemistry.Electrolyte.TransferenceNumber
                slope[liquids[k]] <- if abs value < 1.0 then change else 0.0)
        workers.Ranges(liquids.Length, Loops.Grain, piece)
        let ofEdges (first: int) (last: int) : unit =
            // Below this relative difference in c, the slope of τ replaces its difference quotient.
            let leastGap = 1e-9
            let conductances, diffusivities = conduction.Laplacian.Weights, diffusion.Laplacian.Weights
            for edge in first .. last - 1 do
                let struct (a, b, place) = edges[edge]
                let current, gap = float conductances[place] * (p[a] - p[b]), c[a] - c[b]
                let speed = current * (if abs gap > leastGap * c[a] then (excess[a] - excess[b]) / gap else slope[a])
                let upwinding = max 0.0 (0.5 - float diffusivities[diffusing[edge]] / (abs speed + 1e-300))
                let share = 0.5 + System.Math.CopySign(upwinding, speed)
                let mean = share * excess[a] + (1.0 - share) * excess[b]
                carried[edge] <- float32 mean
                fluxes[edge] <- mean * current
                byFirst[edge] <- float32 (current * share * slope[a])
                bySecond[edge] <- float32 (current * (1.0 - share) * slope[b])
        workers.Ranges(edges.Length, Loops.Grain, ofEdges)
        leaving.AddExactly(fluxes, 1.0, mass)
        entering.AddExactly(fluxes, -1.0, mass)

    /// Adds the change of that divergence for given changes of the concentrations and the potentials.
    member _.AddProduct(dc: float32[], dp: float32[], mass: float32[]) : unit =
        let conductances = conduction.Laplacian.Weights
        Loops.each workers edges.Length (fun edge ->
            let struct (a, b, place) = edges[edge]
            changes[edge] <-
                carried[edge] * conductances[place] * (dp[a] - dp[b])
                + float32 fluxes[edge] * conduction.RelativeChange(a, b, place, dc)
                + byFirst[edge] * dc[a]
                + bySecond[edge] * dc[b])
        leaving.Add(changes, 1.0f, mass)
        entering.Add(changes, -1.0f, mass)
