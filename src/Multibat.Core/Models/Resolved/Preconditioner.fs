namespace Multibat.Core

open System

/// Block Gauss-Seidel over potentials, then concentrations, with one multigrid cycle for each.
/// Before that, the solid's surface concentration is eliminated face by face, as a resistance in series with the
/// reaction. The electrolyte's concentration sees no face at all: where a face is stiff, ψ gives way instead.
[<Sealed>]
type internal Preconditioner(team: Team, equations: Equations) =
    let layout, chemistry = equations.Layout, equations.Chemistry
    let sites = layout.Sites

    let potentials, concentrations =
        let build (transport: Transport) (links: Pairs) (smoothOnly: bool[]) () : Multigrid =
            Multigrid(team, transport.Stencil, layout.Grid, links, smoothOnly)
        team.Both(
            build equations.Conduction { From = sites.Solid; To = sites.Liquid } [||],
            build
                equations.Diffusion
                { From = [||]; To = [||] }
                (layout.Media |> Loops.map team (fun medium -> not (Chemistry.isLiquid medium)))
        )

    let changes = Pages.zeros<float32> sites.Count

    /// By intercalating face: the faces of its voxel, and the share of the voxel's lithium residual that it carries.
    let siblings, relief =
        let counts = Pages.zeros<byte> layout.Lattice.Size
        for face in 0 .. sites.ActiveEnd - 1 do
            if sites.Area[face] > 0.0 then
                counts[sites.Solid[face]] <- counts[sites.Solid[face]] + 1uy
        Array.init sites.ActiveEnd (fun face -> float32 counts[sites.Solid[face]]), Pages.zeros<float32> sites.Count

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
        let slots, media = layout.Lattice.Slots, layout.Media
        let pieces =
            Clusters.label team layout.Grid (fun a b -> stiff[int media[slots[a]]] && stiff[int media[slots[b]]])
        Grid.where pieces.Length (fun voxel -> pieces[voxel] <> voxel)
        |> Array.map (fun voxel -> struct (slots[voxel], slots[pieces[voxel]]))

    /// F D / h of the active material, at its largest.
    let fastest =
        [ for side in 0 .. chemistry.Actives.Length - 1 do
              let law = chemistry.Media[int (Chemistry.activeMedium side)].Diffusivity.Value
              for x in 0.05..0.1..1.0 -> law.Factor * law.Property.At x / chemistry.VoxelSize ]
        |> List.max

    /// The rise of a surface voxel's concentration for a unit of current: that of a half space of voxels, but at
    /// least that of the whole particle. The factors gave the fewest iterations on the reference cases.
    let impedance (patch: Patch) (storage: float) : float32 =
        let medium = int (Chemistry.activeMedium patch.Material)
        let diffusivity = chemistry.Media[medium].Diffusivity.Value
        let link =
            diffusivity.Factor * diffusivity.Property.At(chemistry.Media[medium].Initial / diffusivity.Unit)
            / chemistry.VoxelSize
        let halfSpace = 0.5 * storage + sqrt (0.25 * storage * storage + storage * link)
        let whole = storage * float layout.Nodes[medium].Length / float (patch.Last - patch.First)
        float32 (0.7 / min halfSpace (1.5 * whole))

    /// Follows coefficients that depend on the concentration down to the coarse levels.
    member _.Reweigh() : unit =
        if equations.Conduction.Varies then
            potentials.Reweigh()
        if equations.Diffusion.Varies then
            concentrations.Reweigh()

    /// Takes the Jacobian of the last residual.
    member _.Update() : unit =
        let conductance, solidSlope = equations.FromSolid.Conductance, equations.FromSolid.SolidSlope
        let whole, links = equations.Total.Conductance, potentials.Conductances
        for patch in sites.Patches do
            if patch.Surface = Surface.Active then
                let behind = impedance patch equations.Storage
                Loops.each team (patch.End - patch.First) (fun k ->
                    let face = patch.First + k
                    let left = 1.0f / (1.0f + behind * siblings[face] * MathF.Max(0.0f, solidSlope[face]))
                    links[face] <- conductance[face] * left + MathF.Max(0.0f, whole[face] - conductance[face])
                    relief[face] <- (1.0f - left) / siblings[face])
            else
                Array.Copy(whole, patch.First, links, patch.First, patch.End - patch.First)
        relieves <- Loops.sum team siblings.Length (fun face -> float relief[face]) > 0.02 * float siblings.Length
        let ground, volume, storage = equations.Ground, equations.Volume, float32 equations.Storage
        let held, capacity = potentials.Shift, concentrations.Shift
        team.Ranges(
            held.Length,
            Loops.Grain,
            fun first last ->
                Array.Copy(ground, first, held, first, last - first)
                Simd.over32 first last (fun slot -> Simd.store32 capacity slot (Simd.load32 volume slot * storage))
        )
        Scatter.run team equations.ToSolid (fun slot face ->
            capacity[slot] <- capacity[slot] + MathF.Max(0.0f, solidSlope[face]))
        potentials.Update false
        // Until lithium diffuses across a voxel within a step, smoothing alone solves for it.
        concentrations.Update(fastest < equations.Storage)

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
        potentials.Cycle(charge, dp)
        // Each piece of metal moves as one. Its inner drop is far below a nanovolt, and a difference in the last
        // place of single precision would be a current that drowns all real ones in rounding.
        Loops.each team metals.Length (fun k ->
            let struct (slot, first) = metals[k]
            dp[slot] <- dp[first])
        Stencil.addMasked team equations.Conduction.Stencil saltShare dp mass
        Scatter.run team equations.ToSolid (fun slot face ->
            if face < activeEnd then
                mass[slot] <- mass[slot] - conductance[face] * (dp[slot] - dp[liquid[face]]))
        concentrations.Cycle(mass, dc)
