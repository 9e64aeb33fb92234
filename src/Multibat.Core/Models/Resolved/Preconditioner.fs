namespace Multibat.Core

open System

/// Block Gauss-Seidel over potentials, then concentrations, with one multigrid cycle for each.
/// Before that, the solid's surface concentration is eliminated face by face, as a resistance in series with the
/// reaction. The electrolyte's concentration sees no face unless it runs short: where one is stiff, ψ gives way
/// instead.
[<Sealed>]
type internal Preconditioner(team: Team, equations: Equations) =
    let layout, chemistry = equations.Layout, equations.Chemistry
    let sites = layout.Sites

    let potentials, concentrations =
        let build (transport: Transport) (links: Pairs) (smoothOnly: bool[]) () : Multigrid =
            let multigrid = Multigrid(team, transport.Stencil, layout.Grid, links, smoothOnly)
            if transport.Varies || equations.Heats then
                multigrid.Reweigh()
            multigrid
        team.Both(
            build equations.Conduction { From = sites.Solid; To = sites.Liquid } [||],
            build
                equations.Diffusion
                Pairs.None
                (layout.Media |> Loops.map team (fun medium -> not (Chemistry.isLiquid medium)))
        )

    let changes, dry = Pages.zeros<float32> sites.Count, DryPores(team, equations)

    /// By intercalating site: its node's area over its own, and the share of the node's lithium residual that it
    /// carries. A voxel's faces count alike.
    let siblings, relief =
        let inline size (site: int) : float32 =
            if sites.Area[site] = 0.0 then 0.0f
            elif chemistry.CutCells then float32 sites.Area[site]
            else 1.0f
        let totals = concentrations.Shift
        Loops.clear team totals totals.Length
        Scatter.run team equations.ToSolid (fun slot site -> totals[slot] <- totals[slot] + size site)
        Loops.init team sites.ActiveEnd (fun site ->
            if size site > 0.0f then totals[sites.Solid[site]] / size site else 1.0f),
        Pages.zeros<float32> sites.Count

    /// The side of a cell, in voxels.
    let side = sqrt (layout.Area / float layout.Mesh.Plane)

    /// What the coarse levels' diagonals hold: whether the voltage was held, and the storage if that was all.
    let mutable summedGround: bool option = None
    let mutable summedStorage = nan

    let mutable relieves = false
    let saltShare =
        layout.Media
        |> Loops.map team (fun medium -> if Chemistry.isLiquid medium then float32 chemistry.SaltShare else 0.0f)

    /// Each node of a piece of metal, with the first node of that piece.
    let metals =
        let stiff =
            chemistry.Media
            |> Array.map (fun medium ->
                medium.Conductivity.Property.Constant |> Option.exists (fun sigma -> sigma >= 1e6))
        let media, stencil = layout.Media, equations.Conduction.Stencil
        let nodes = Loops.where team media.Length (fun slot -> stiff[int media[slot]] && media[slot] <> Medium.Nothing)
        let pieces = DisjointSets(team, media.Length)
        Stencil.forEdgesAbove stencil nodes (fun a b ->
            if stiff[int media[a]] && stiff[int media[b]] then
                pieces.Join(a, b))
        nodes
        |> Array.filter (fun slot -> pieces.Find slot <> slot)
        |> Array.map (fun slot -> struct (slot, pieces.Find slot))

    /// F D / h of the active material, at its largest.
    let fastest =
        [ for material in 0 .. chemistry.Actives.Length - 1 do
              let law = chemistry.Media[int (Chemistry.mediumOf chemistry.Sides material)].Diffusivity.Value
              for x in 0.05..0.1..1.0 -> law.Factor * law.Property.At x / chemistry.VoxelSize ]
        |> List.max

    /// By patch: the active material's volume for each unit of its sites' size.
    let depths =
        sites.Patches
        |> Array.map (fun patch ->
            let size =
                if chemistry.CutCells then
                    Array.sum sites.Area[patch.First .. patch.Last - 1]
                else
                    float (patch.Last - patch.First)
            layout.VolumeOf(layout.NodesOf(chemistry, if patch.Surface = Surface.Active then patch.Material else 0))
            / size)

    /// Gives the rise of a site's node's concentration for a unit of current: that of a half space of cells, but at
    /// least that of the whole particle. The factors gave the fewest iterations on the reference cases.
    let impedance (patch: Patch, depth: float) (storage: float) : int -> float32 =
        let medium = int (Chemistry.mediumOf chemistry.Sides patch.Material)
        let diffusivity = chemistry.Media[medium].Diffusivity.Value
        let link =
            diffusivity.Factor * diffusivity.Property.At(chemistry.Media[medium].Initial / diffusivity.Unit)
            / (side * chemistry.VoxelSize)
        let behind = sqrt (0.25 * (side * storage) ** 2.0 + side * storage * link) - 0.5 * side * storage
        let ofNode (volume: float) (area: float) : float32 =
            float32 (0.7 / min (storage * volume + area * behind) (1.5 * storage * max volume (area * depth)))
        if chemistry.Materials[patch.Material].Shells > 0 then
            fun site -> 1.0f / (float32 storage * sites.All[site].Volume)
        elif chemistry.CutCells then
            fun site -> ofNode (float sites.All[site].Volume) (sites.Area[site] * float siblings[site])
        else
            let ofVoxel = float32 (0.7 / min (storage + behind) (1.5 * storage * depth))
            fun _ -> ofVoxel

    member _.HasDryPores: bool = dry.Any

    /// Whether it should take each new Jacobian, however near the solution is.
    member _.IsSensitive: bool = dry.Any || equations.Conduction.Varies || equations.Diffusion.Varies

    /// Follows coefficients that depend on the concentration down to the coarse levels.
    member _.Reweigh() : unit =
        if equations.Conduction.Varies || equations.Heats then
            potentials.Reweigh()
        if equations.Diffusion.Varies || equations.Heats then
            concentrations.Reweigh()

    /// Takes the Jacobian of the last residual; on the coarse levels only if `wholly`, or where a pore is dry.
    member _.Update(wholly: bool) : unit =
        let conductance, solidSlope = equations.FromSolid.Conductance, equations.FromSolid.SolidSlope
        let whole, links = equations.Total.Conductance, potentials.Conductances
        for patch, depth in Array.zip sites.Patches depths do
            if patch.Surface = Surface.Active then
                let behind = impedance (patch, depth) equations.Storage
                Loops.each team (patch.End - patch.First) (fun k ->
                    let face = patch.First + k
                    let left = 1.0f / (1.0f + behind face * siblings[face] * MathF.Max(0.0f, solidSlope[face]))
                    links[face] <- conductance[face] * left + MathF.Max(0.0f, whole[face] - conductance[face])
                    relief[face] <- (1.0f - left) / siblings[face])
            else
                Array.Copy(whole, patch.First, links, patch.First, patch.End - patch.First)
        relieves <- Loops.sum team siblings.Length (fun face -> float relief[face]) > 0.02 * float siblings.Length
        let volume, storage = equations.Volume, float32 equations.Storage
        let held, capacity = potentials.Shift, concentrations.Shift
        team.Ranges(
            held.Length,
            Loops.Grain,
            fun first last ->
                Array.Clear(held, first, last - first)
                Simd.over32 first last (fun slot -> Simd.store32 capacity slot (Simd.load32 volume slot * storage))
        )
        Scatter.run team equations.ToSolid (fun slot face ->
            capacity[slot] <- capacity[slot] + MathF.Max(0.0f, solidSlope[face]))
        equations.AddGround held
        dry.Update capacity
        if wholly || dry.Any then
            // Until lithium diffuses across a cell within a step, smoothing alone solves for it.
            let smooths = fastest < side * side * equations.Storage
            let plainStorage = if smooths && not dry.Any then equations.Storage else nan
            potentials.Update(false, (summedGround = Some equations.IsHeld))
            concentrations.Update(smooths, (summedStorage = plainStorage))
            summedGround <- Some equations.IsHeld
            summedStorage <- plainStorage
        else
            potentials.Refresh()
            concentrations.Refresh()

    /// (dc, dp) ≈ J⁻¹ (mass, charge), which are overwritten.
    member _.Apply(mass: float32[], charge: float32[], dc: float32[], dp: float32[]) : unit =
        let conductance, liquid, activeEnd = equations.FromSolid.Conductance, sites.Liquid, sites.ActiveEnd
        // The salt's source is (1 − t₊) times the divergence of the ionic current. Taken from the bulk it sums to
        // the right total even if dp is inexact; taken from a stiff face it would magnify that error.
        team.Ranges(
            mass.Length,
            Loops.Grain,
            fun first last ->
                Simd.over32 first last (fun slot ->
                    Simd.store32
                        mass
                        slot
                        (Simd.load32 mass slot - Simd.load32 saltShare slot * Simd.load32 charge slot))
        )
        if relieves then
            Scatter.run team equations.ToSolid (fun slot face ->
                changes[face] <- relief[face] * mass[slot]
                charge[slot] <- charge[slot] - changes[face])
            Scatter.run team equations.ToLiquid (fun slot face -> charge[slot] <- charge[slot] + changes[face])
        potentials.Lopsided(charge, dp)
        // Each piece of metal moves as one. Its inner drop is far below a nanovolt, and a difference in the last
        // place of single precision would be a current that drowns all real ones in rounding.
        Loops.each team metals.Length (fun k ->
            let struct (slot, first) = metals[k]
            dp[slot] <- dp[first])
        Stencil.addMasked team equations.Conduction.Stencil saltShare dp mass
        Scatter.run team equations.ToSolid (fun slot face ->
            if face < activeEnd then
                mass[slot] <- mass[slot] - conductance[face] * (dp[slot] - dp[liquid[face]]))
        concentrations.Lopsided(mass, dc)
        dry.Follow(dc, dp)
