namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// Conduction or diffusion through all nodes: a stencil whose weights are harmonic means of the nodes' coefficients.
/// `potential` tells which of the two it is.
[<Sealed>]
type internal Transport
    (team: Team, layout: Layout, side: float, potential: bool, coefficients: Coefficient option[], initial: float[]) =
    let paths = if potential then layout.Mesh.Conduction else layout.Mesh.Diffusion
    let lattice, lengths = layout.Lattice, paths.Lengths

    let stencil =
        let inline carrier (slot: int) : byte =
            let medium = layout.Media[slot]
            if coefficients[int medium].IsNone then 0uy
            // No lithium diffuses from one material into another.
            elif medium >= Medium.Further && not potential then byte medium
            else Mesh.carrier medium
        let joined = Stencil.connect team (lattice, paths.Irregular) (lattice.Slots |> Loops.map team carrier)
        Loops.each team lengths.Length (fun place ->
            if lengths[place] = 0.0f then
                joined.Weights[place] <- 0.0f)
        joined

    let presentOf (laws: Coefficient option[]) : (int[] * Coefficient)[] =
        [| for nodes, coefficient in Array.zip layout.Nodes laws do
               if nodes.Length > 0 && coefficient.IsSome then
                   nodes, coefficient.Value |]

    let varyingOf (laws: Coefficient option[]) : (int[] * Coefficient)[] =
        presentOf laws |> Array.filter (fun (_, coefficient) -> coefficient.Property.Constant.IsNone)

    let mutable varying = varyingOf coefficients
    let buffer () : float32[] =
        Pages.zerosBy team (if varying.Length > 0 then lattice.Size else 0)
    let slope, field, change = buffer (), buffer (), buffer ()

    /// Sets half a voxel's resistance, h / (2 k), and its derivative by c. Tells whether every k is positive.
    let resist (resistance: float32[]) (media: (int[] * Coefficient)[]) (c: float[]) : bool =
        let piece (nodes: int[], coefficient: Coefficient) (first: int) (last: int) : bool =
            let scale, perUnit = 0.5 * side / coefficient.Factor, 1.0 / coefficient.Unit
            let evaluator, floor, zero =
                Evaluator.Current, Vector<float>(coefficient.Floor * perUnit), Vector<float>.Zero
            let input, values, slopes = evaluator.Input, evaluator.Values, evaluator.Slopes
            let mutable valid = true
            for start in first .. Evaluator.Block .. last - 1 do
                let count = min Evaluator.Block (last - start)
                // The last vector is filled up with the last node.
                for k in 0 .. padded count - 1 do
                    put
                        input
                        k
                        (System.Math.Max(at c (at nodes (start + min k (count - 1))), coefficient.Floor) * perUnit)
                coefficient.Property.Run(evaluator, padded count)
                for k in 0 .. Vector<float>.Count .. count - 1 do
                    let value = load values k
                    let inverse = Vector<float>.One / value
                    let change =
                        Vector.ConditionalSelect(Vector.LessThanOrEqual(load input k, floor), zero, load slopes k)
                    valid <-
                        valid
                        && Vector.GreaterThanAll(value, Vector<float> 1e-28)
                        && Vector.LessThanAll(value, Vector<float> 1e12)
                    store values k (inverse * scale)
                    store slopes k (inverse * inverse * change * (-scale * perUnit))
                for k in 0 .. count - 1 do
                    put resistance (at nodes (start + k)) (float32 (at values k))
                for k in 0 .. (if slope.Length > 0 then count - 1 else -1) do
                    put slope (at nodes (start + k)) (float32 (at slopes k))
            valid
        media
        |> Array.forall (fun medium ->
            team.MapRanges((fst medium).Length, Loops.Grain, piece medium) |> Array.forall id)

    let resistance =
        let values = Pages.zerosBy<float32> team lattice.Size
        resist values (presentOf coefficients) initial |> ignore
        Stencil.setResistances team stencil lengths values
        if varying.Length > 0 then values else [||]

    member _.Stencil: Stencil = stencil

    /// Whether a coefficient depends on the concentration.
    member _.Varies: bool = varying.Length > 0

    /// Takes the laws at another temperature. False if a coefficient is not positive at c.
    member this.Warm(laws: Coefficient option[], c: float[]) : bool =
        varying <- varyingOf laws
        let values = if this.Varies then resistance else Pages.zeros lattice.Size
        let valid = resist values (presentOf laws) c
        if valid then
            Stencil.setResistances team stencil lengths values
        valid

    /// Takes the coefficients at c, and the field u that is transported. False if a coefficient is not positive.
    member this.Update(c: float[], u: float[]) : bool =
        if not this.Varies then
            true
        elif resist resistance varying c then
            Stencil.setResistances team stencil lengths resistance
            team.Ranges(u.Length, Loops.Grain, narrow u field)
            true
        else
            false

    /// After `AddVariation`: the change of an edge's weight, as a share of that weight.
    member this.Growth(a: int, b: int, place: int) : float32 =
        if this.Varies then
            -stencil.Weights[place]
            * (if lengths.Length > 0 then lengths[place] else 1.0f)
            * (change[a] + change[b])
        else
            0.0f

    /// Adds to y how the divergence of the flux changes through the coefficients, when c changes by `dc`.
    member this.AddVariation(dc: float32[], y: float32[]) : unit =
        if this.Varies then
            team.Ranges(
                dc.Length,
                Loops.Grain,
                fun first last ->
                    over32 first last (fun slot -> store32 change slot (load32 slope slot * load32 dc slot))
            )
            Stencil.addVariation team (stencil, lengths) field change y
