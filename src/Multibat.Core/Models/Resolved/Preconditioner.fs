namespace Multibat.Core

open System
open System.Numerics
open Multibat.Core.Simd

/// Block Gauss-Seidel over potentials, then concentrations, with one multigrid cycle for each. Before that, the solid's
/// surface concentration is eliminated site by site, as a resistance in series with the reaction (see
/// `SurfaceResponse`). The salt's block leaves the sites out, as a stiff site changes ψ and not the concentration. Only
/// dry pores are an exception (see `DryPores`).
[<Sealed>]
type internal Preconditioner(workers: Workers, equations: Equations) =
    /// Below this mean of `SurfaceResponse.Uptake`, the reactions are too slow to take up much of the solid's residual,
    /// and that part of the elimination is skipped.
    static let leastUptake = 0.02

    /// An electrolyte with less than this share of its initial conductivity is a barrier.
    static let barrierShare = 0.2

    let layout, chemistry, linearisation = equations.Layout, equations.Chemistry, equations.Linearisation
    let sites, slots, sums = layout.Sites, layout.Slots, equations.SiteSums

    let potentials, concentrations =
        let build (transport: Transport) (couplings: Pairs) (smoothOnly: bool[]) () : IMultigrid =
            let multigrid = transport.Laplacian.Multigrid(couplings, smoothOnly)
            if transport.Varies || equations.Heats then
                multigrid.RescaleCoarseLevels true
            multigrid
        let solids = layout.Media |> Loops.map workers (fun medium -> not (Chemistry.isLiquid medium))
        workers.Both(
            build
                equations.Conduction
                { From = sites.Solid; To = sites.Liquid }
                (if chemistry.CutCells then solids else [||]),
            build equations.Diffusion Pairs.None solids
        )

    let response: SurfaceResponse =
        if chemistry.CutCells then
            ShellResponse(workers, equations, concentrations)
        else
            VoxelResponse(workers, equations)

    let bySite, dry = Pages.zeros<float32>(sites.Count + Width), DryPores(workers, equations)

    /// What the coarse levels' diagonals were last summed for, so that an unchanged sum is not repeated. For the
    /// potentials it is whether the voltage was held. For the concentrations it is the shift, or NaN if more than the
    /// shift went in.
    let mutable summedGround: bool option = None
    let mutable summedShift = nan

    let mutable movesUptake = false
    let saltShare =
        Loops.init workers slots.Liquids (fun slot ->
            if Chemistry.isLiquid layout.Media[slot] then
                float32 chemistry.SaltShare
            else
                0.0f)

    let metals = MetalBodies.find workers equations

    /// Above this shift, lithium does not diffuse across a cell of active material within a step. Smoothing alone then
    /// solves for it.
    let leastSmoothedShift =
        [ for material in 0 .. chemistry.Actives.Length - 1 do
              let law = chemistry.Media[int (Chemistry.mediumOf chemistry.Sides material)].Diffusivity.Value
              for x in 0.05..0.1..1.0 -> law.Factor * law.Property.At x / chemistry.VoxelSize ]
        |> List.max
        |> fun fastest -> fastest * float layout.Mesh.Plane / layout.Area

    let overSites (count: int) (piece: int -> int -> unit) : unit =
        workers.Ranges(count, SiteBlock.Size, piece)

    /// Updates the multigrid of the concentrations. It leaves in `bySite` each site's ∂i/∂c of the solid, or 0 where
    /// that is negative.
    let updateConcentrations (shift: float) (allLevels: bool) : unit =
        let capacity, mass, slopes = concentrations.Shift, linearisation.Mass, linearisation.FromSolid.SolidSlope
        overSites sites.ActiveEnd (fun first last ->
            over32 first last (fun site ->
                store32 bySite site (Vector.MaxNative(load32 slopes site, Vector<float32>.Zero))))
        let piece (first: int) (last: int) : unit =
            over32 first last (fun slot -> store32 capacity slot (load32 mass slot * float32 shift))
        workers.Ranges(capacity.Length, Loops.Grain, piece)
        sums.ToActive.Add(bySite, 1.0f, capacity)
        dry.Update capacity
        if allLevels || dry.Any then
            let smooths = shift > leastSmoothedShift
            let plainShift = if smooths && not dry.Any then shift else nan
            concentrations.Update(smooths, (summedShift = plainShift))
            summedShift <- plainShift
        else
            concentrations.Refresh()

    /// Updates the multigrid of the potentials. An active site couples its two nodes by its conductance, reduced by the
    /// response of the solid's surface.
    let updatePotentials (allLevels: bool) : unit =
        let ofSolid, whole = linearisation.FromSolid.Conductance, linearisation.Total.Conductance
        let couplings, passed, ground = potentials.Conductances, response.Passed, potentials.Shift
        overSites sites.ActiveEnd (fun first last ->
            over32 first last (fun site ->
                let others = Vector.MaxNative(load32 whole site - load32 ofSolid site, Vector<float32>.Zero)
                store32 couplings site (fma32 (load32 ofSolid site) (load32 passed site) others)))
        Array.Copy(whole, sites.ActiveEnd, couplings, sites.ActiveEnd, sites.Count - sites.ActiveEnd)
        Loops.clear workers ground ground.Length
        equations.Terminals.AddDiagonal ground
        if allLevels || dry.Any then
            potentials.Update(false, (summedGround = Some equations.Terminals.HoldsVoltage))
            summedGround <- Some equations.Terminals.HoldsVoltage
        else
            potentials.Refresh()

    /// Moves the part of the solid's residual of lithium that the reactions take up into the balance of charge.
    let moveUptakeToCharge (mass: float32[]) (charge: float32[]) : unit =
        overSites sites.ActiveEnd (fun first last ->
            let uptake, solid, bySite = response.Uptake, sites.Solid, bySite
            over32 first last (fun site ->
                store32 bySite site (load32 uptake site * Gather.Singles(mass, solid, site))))
        sums.ToActive.Add(bySite, -1.0f, charge)
        sums.ToLiquid.Add(bySite, 1.0f, charge)

    /// Subtracts the currents that a change of the potentials drives from the solid's residual of lithium.
    let subtractCurrents (dp: float32[]) (mass: float32[]) : unit =
        overSites sites.ActiveEnd (fun first last ->
            let conductance, solid, liquid, bySite =
                linearisation.FromSolid.Conductance, sites.Solid, sites.Liquid, bySite
            over32 first last (fun site ->
                let jump = Gather.Singles(dp, solid, site) - Gather.Singles(dp, liquid, site)
                store32 bySite site (load32 conductance site * jump)))
        sums.ToActive.Add(bySite, -1.0f, mass)

    member _.HasDryPores: bool = dry.Any

    /// Whether the salt has piled up so far, usually at the foil, that the electrolyte there hardly conducts. The
    /// coarse levels do not see so thin a barrier, and one cycle then finds only a small part of an error.
    member _.MissesBarrier: bool =
        let law, initial = chemistry.Media[int Medium.Pore].Conductivity, chemistry.InitialSaltConcentration
        let conductivity (c: float) : float = law.Property.At(c / law.Unit)
        let salt = equations.Surface.Values.Liquid
        let richest =
            if equations.Conduction.Varies then
                Loops.largest workers sites.Count (fun site -> at salt site)
            else
                initial
        conductivity (max initial richest) < barrierShare * conductivity initial

    /// Whether it must be updated at every Newton iteration, however near the solution is.
    member _.NeedsEveryUpdate: bool = dry.Any || equations.Conduction.Varies || equations.Diffusion.Varies

    /// Rescales the coarse levels for coefficients that have changed with the concentration or the temperature.
    member _.RescaleCoarseLevels(shift: float) : unit =
        let changesInSolid (transport: Transport) : bool =
            transport.VariesInSolid || equations.Heats
        if equations.Conduction.Varies || equations.Heats then
            potentials.RescaleCoarseLevels(changesInSolid equations.Conduction)
        if equations.Diffusion.Varies || equations.Heats then
            concentrations.RescaleCoarseLevels(changesInSolid equations.Diffusion && shift <= leastSmoothedShift)

    /// Takes the linearisation at a shift. The coarse levels are updated only with `allLevels`, or if a pore is dry.
    member _.Update(shift: float, allLevels: bool) : unit =
        updateConcentrations shift allLevels
        response.Update(shift, bySite, allLevels)
        let uptake = response.Uptake
        movesUptake <-
            Loops.sum workers sites.ActiveEnd (fun site -> float (at uptake site)) > leastUptake * float sites.ActiveEnd
        updatePotentials allLevels

    /// (dc, dp) ≈ (s M + J)⁻¹ (mass, charge), which are overwritten.
    member _.Apply(mass: float32[], charge: float32[], dc: float32[], dp: float32[]) : unit =
        // The salt's source is (1 − t₊) times the divergence of the ionic current. Taken from the bulk it sums to
        // the right total even if dp is inexact; taken from a stiff site it would magnify that error.
        let piece (first: int) (last: int) : unit =
            over32 first last (fun slot ->
                store32 mass slot (load32 mass slot - load32 saltShare slot * load32 charge slot))
        workers.Ranges(slots.Liquids, Loops.Grain, piece)
        if movesUptake then
            moveUptakeToCharge mass charge
        potentials.Solve(charge, dp)
        // Each piece of metal moves as one. Its inner drop is far below a nanovolt, and a difference in the last
        // place of single precision would be a current that drowns all real ones in rounding.
        Loops.each workers metals.Length (fun k ->
            let struct (slot, first) = metals[k]
            dp[slot] <- dp[first])
        equations.Conduction.Laplacian.AddMasked(saltShare, dp, mass, slots.Liquids)
        subtractCurrents dp mass
        concentrations.Solve(mass, dc)
        dry.Follow(dc, dp)
