namespace Multibat.Core

open Multibat.Core.Simd

/// The slopes of some sites' currents in single precision, and room for the changes that they predict.
[<Sealed>]
type internal SiteSlopes(sites: Sites, currents: Currents) =
    let count = currents.Current.Length
    let perSite () : float32[] = Pages.zeros (sites.Count + Width)
    let conductance, solidSlope, liquidSlope, changes = perSite (), perSite (), perSite (), perSite ()

    member _.Conductance: float32[] = conductance
    member _.SolidSlope: float32[] = solidSlope
    member _.LiquidSlope: float32[] = liquidSlope
    member _.Changes: float32[] = changes

    member _.Take(workers: Workers) : unit =
        let piece (first: int) (last: int) : unit =
            narrow currents.Conductance conductance first last
            narrow currents.LiquidSlope liquidSlope first last
            narrow currents.SolidSlope solidSlope first (min last currents.SolidSlope.Length)
        workers.Ranges(count, SiteBlock.Size, piece)

    /// Sets the changes of the currents that follow from those of the nodes' concentrations and potentials.
    member _.Predict(workers: Workers, dc: float32[], dp: float32[]) : unit =
        let piece (first: int) (last: int) : unit =
            let solid, liquid, changes, dc, dp = sites.Solid, sites.Liquid, changes, dc, dp
            let byJump, bySolid, byLiquid = conductance, solidSlope, liquidSlope
            over32 first last (fun site ->
                load32 byJump site * (Gather.Singles(dp, solid, site) - Gather.Singles(dp, liquid, site))
                |> fma32 (load32 bySolid site) (Gather.Singles(dc, solid, site))
                |> fma32 (load32 byLiquid site) (Gather.Singles(dc, liquid, site))
                |> store32 changes site)
        workers.Ranges(count, SiteBlock.Size, piece)

/// Sums the sites' values into their nodes: the active solids, the metals and the electrolyte.
type internal SiteSums = { ToActive: Incidence; ToMetal: Incidence; ToLiquid: Incidence }

/// The conductances between nodes and fixed potentials. The terminal of the first collector is among them only while
/// the voltage is held; otherwise the current enters there.
[<Sealed>]
type internal Terminals(workers: Workers, layout: Layout, chemistry: Chemistry) =
    let mesh, terminalNodes, h = layout.Mesh, layout.TerminalNodes, chemistry.VoxelSize

    /// By column: the conductance between a collector's outer node and its terminal.
    let byColumn =
        let perArea = chemistry.Media[int Medium.Collector].Conductivity.Property.At 0.0 / (mesh.TerminalDepth * h)
        mesh.Columns |> Array.map (fun area -> float32 (perArea * area))

    let slots = Array.concat [ terminalNodes; layout.CounterTerminalNodes; layout.GroundedNodes ]
    let conductances =
        Array.concat
            [ Array.zeroCreate terminalNodes.Length
              byColumn
              Array.create layout.GroundedNodes.Length (float32 (1.0 / h)) ]

    /// Whether the last residual held the voltage.
    member _.HoldsVoltage: bool = conductances[0] > 0.0f

    /// Adds the currents through the terminals and the grounded nodes to the residual of charge.
    member _.AddResidual(boundary: Boundary, p: float[], charge: Sums) : unit =
        Loops.each workers slots.Length (fun k ->
            match boundary with
            | _ when k >= terminalNodes.Length -> charge.Add(slots[k], float conductances[k] * p[slots[k]])
            | Galvanostatic density ->
                conductances[k] <- 0.0f
                charge.Add(slots[k], -density * mesh.Columns[k])
            | Potentiostatic potential ->
                conductances[k] <- byColumn[k]
                charge.Add(slots[k], float conductances[k] * (p[slots[k]] - potential)))

    member _.AddProduct(dp: float32[], charge: float32[]) : unit =
        Loops.each workers slots.Length (fun k -> charge[slots[k]] <- charge[slots[k]] + conductances[k] * dp[slots[k]])

    member _.AddDiagonal(diagonal: float32[]) : unit =
        Loops.each workers slots.Length (fun k -> diagonal[slots[k]] <- diagonal[slots[k]] + conductances[k])

    /// Adds how the residual of charge changes with the applied current density.
    member _.AddCurrent(change: float32, charge: float32[]) : unit =
        for column in 0 .. terminalNodes.Length - 1 do
            charge[terminalNodes[column]] <- charge[terminalNodes[column]] - change * float32 mesh.Columns[column]

/// The equations linearised at their last residual, s M + J, in single precision. M holds the nodes' volumes, and an
/// implicit step has the shift s = F h / Δt. J has the derivatives of the transport coefficients, and those of the
/// reactions with their states following over that step.
[<Sealed>]
type internal Linearisation
    (
        workers: Workers,
        surface: Interface,
        sums: SiteSums,
        transports: Transport * Transport * Migration option,
        terminals: Terminals,
        volumes: float32[],
        saltShare: unit -> float
    ) =
    let diffusion, conduction, migration = transports
    let total = SiteSlopes(surface.Sites, surface.Total)
    let fromSolid =
        if surface.BypassesSolid then
            SiteSlopes(surface.Sites, surface.FromSolid)
        else
            total

    /// The diagonal of M, by slot.
    member _.Mass: float32[] = volumes

    /// The slopes of the sites' whole current.
    member _.Total: SiteSlopes = total

    /// The slopes of the part of that current that draws lithium from the solid.
    member _.FromSolid: SiteSlopes = fromSolid

    /// Takes the slopes of the reactions as they were evaluated last.
    member _.TakeSlopes() : unit =
        total.Take workers
        if surface.BypassesSolid then
            fromSolid.Take workers

    /// (mass, charge) = (s M + J) (dc, dp).
    member _.Apply(shift: float, dc: float32[], dp: float32[], mass: float32[], charge: float32[]) : unit =
        diffusion.Laplacian.Apply(float32 shift, volumes, dc, dc, mass)
        conduction.Laplacian.Apply(0.0f, dp, dp, dc, charge)
        terminals.AddProduct(dp, charge)
        migration |> Option.iter _.AddProduct(dc, dp, mass)
        total.Predict(workers, dc, dp)
        surface.Couple total.Changes
        if surface.BypassesSolid then
            fromSolid.Predict(workers, dc, dp)
            sums.ToActive.Add(total.Changes, 1.0f, charge)
            sums.ToActive.Add(fromSolid.Changes, 1.0f, mass)
        else
            sums.ToActive.AddTwice(total.Changes, 1.0f, charge, 1.0f, mass)
        sums.ToMetal.Add(total.Changes, 1.0f, charge)
        sums.ToLiquid.AddTwice(total.Changes, -1.0f, charge, float32 (saltShare ()), mass)
