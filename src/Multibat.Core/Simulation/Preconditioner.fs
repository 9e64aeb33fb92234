namespace Multibat.Core

open System

/// Block Gauss-Seidel over potentials, then concentrations, with one multigrid cycle for each.
/// The potentials see each face in series with the solid's resistance to diffusion, which approximates the Schur
/// complement. The electrolyte's concentration sees no face at all: where a face is stiff, ψ gives way instead.
[<Sealed>]
type internal Preconditioner(team: Team, equations: Equations) =
    let layout, chemistry = equations.Layout, equations.Chemistry
    let faces = layout.Faces

    let potentials, concentrations =
        let blocks =
            [| equations.Conduction, { From = faces.Solid; To = faces.Liquid }; equations.Diffusion, { From = [||]; To = [||] } |]
        let built = team.Map(2, (fun k -> Multigrid(team, (fst blocks[k]).Stencil, layout.Grid, snd blocks[k])))
        built[0], built[1]

    let changes = Array.zeroCreate<float32> faces.Count

    /// The rise of a surface voxel's concentration for a unit of current: that of a half space of voxels, but at
    /// least that of the whole particle. A surface voxel has about one and a half faces.
    let impedance (segment: Segment) (storage: float) : float32 =
        let medium = int (Chemistry.activeMedium segment.Side)
        let diffusivity = chemistry.Media[medium].Diffusivity.Value
        let link = diffusivity.Factor * diffusivity.Property.At(chemistry.Media[medium].Initial / diffusivity.Unit) / chemistry.VoxelSize
        let halfSpace = 0.5 * storage + sqrt (0.25 * storage * storage + storage * link)
        let whole = storage * float layout.Nodes[medium].Length / float (segment.Last - segment.First)
        float32 (1.0 / min (halfSpace / 1.5) whole)

    /// Follows coefficients that depend on the concentration down to the coarse levels.
    member _.Reweigh() : unit =
        team.Each(2, fun k ->
            if k = 0 && equations.Conduction.Varies then potentials.Reweigh()
            elif k = 1 && equations.Diffusion.Varies then concentrations.Reweigh())

    /// Takes the Jacobian of the last residual.
    member _.Update() : unit =
        let conductance, solidSlope, links = equations.Conductance, equations.SolidSlope, potentials.Conductances
        for segment in faces.Segments do
            let behind = if segment.Reaction = Reaction.Intercalation then impedance segment equations.Storage else 0.0f
            Loops.each team (segment.End - segment.First) (fun k ->
                let face = segment.First + k
                links[face] <- conductance[face] / (1.0f + behind * MathF.Max(0.0f, solidSlope[face])))
        let ground, volume, storage = equations.Ground, equations.Volume, float32 equations.Storage
        let held, stored = potentials.Shift, concentrations.Shift
        team.Ranges(held.Length, Loops.Grain, fun first last ->
            Array.Copy(ground, first, held, first, last - first)
            Simd.over32 first last (fun slot -> Simd.store32 stored slot (Simd.load32 volume slot * storage)))
        Scatter.run team equations.ToSolid (fun slot face -> stored[slot] <- stored[slot] + MathF.Max(0.0f, solidSlope[face]))
        potentials.Update()
        concentrations.Update()

    /// (dc, dp) ≈ J⁻¹ (mass, charge), which are overwritten.
    member _.Apply(mass: float32[], charge: float32[], dc: float32[], dp: float32[]) : unit =
        potentials.Cycle(charge, dp)
        let conductance, liquid = equations.Conductance, faces.Liquid
        let intercalationEnd, share = faces.IntercalationEnd, float32 chemistry.SaltShare
        Scatter.run team equations.ToSolid (fun slot face ->
            changes[face] <- conductance[face] * (dp[slot] - dp[liquid[face]])
            if face < intercalationEnd then
                mass[slot] <- mass[slot] - changes[face])
        Scatter.run team equations.ToLiquid (fun slot face -> mass[slot] <- mass[slot] + share * changes[face])
        concentrations.Cycle(mass, dc)
