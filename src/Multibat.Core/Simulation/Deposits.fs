namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// The stores of plated lithium of one segment. Each is eliminated by its own balance over a time step,
/// c + τ (g(c) F − B) = c_old, where F and B sum its faces' rates, τ = Δt / (F h) and g = c⁴ / (c⁴ + c_v⁴).
/// A film differs in two ways, so that nothing plates at Δ ≥ 0: it grows with g = 1, and strips only while g F > B.
[<Sealed>]
type internal Deposits(team: Team, chemistry: Chemistry, faces: Faces, segment: Segment) =
    let starts = segment.Stores
    let count = starts.Length - 1
    let perStore () : float[] = Dense.vector count
    let isFilm = segment.Reaction = Reaction.Film

    // Rates on faces that carry the side's current move with its potential; those in enclosed pores do not.
    let movingOut, movingIn, fixedOut, fixedIn = perStore (), perStore (), perStore (), perStore ()
    let presence, damping, amount = perStore (), perStore (), perStore ()

    let weight =
        Dense.init count (fun store ->
            if System.Array.IndexOf(faces.Crossing, 1.0, starts[store], starts[store + 1] - starts[store]) >= 0 then
                1.0
            else
                0.0)

    let vanishing =
        let lithium = chemistry.Lithium
        let whole = float lithium.VanishingThickness / (chemistry.VoxelSize * float lithium.MolarVolume)
        Array.init (padded count) (fun store ->
            if isFilm && store < count then whole * faces.Area[starts[store]] else whole)

    /// The root of u + L u⁴ / (1 + u⁴) = S. Times 1 + u⁴ the equation is convex above S − L, so Newton's method
    /// falls to the root from any upper bound.
    static let solve (loss: Vector<float>) (supply: Vector<float>) : Vector<float> =
        let zero, one = Vector<float>.Zero, Vector<float>.One
        let inline root4 (a: Vector<float>) : Vector<float> = Vector.SquareRoot(Vector.SquareRoot a)
        let d = supply - loss
        let d2 = d * d
        let mutable u = Vector.MinNative(supply, d + loss / (one + d2 * d2))
        if not (Vector.GreaterThanAll(d, Vector<float> 4.0)) then
            let short = Vector.LessThan(d, zero)
            let bound = root4 (Vector.ConditionalSelect(short, supply / -d, supply + one))
            let general = Vector.MaxNative(d, zero) + root4 (loss + one)
            u <- Vector.MinNative(Vector.MinNative(supply, general), Vector.ConditionalSelect(short, bound, u))
        let mutable iterations = 0
        while iterations < 50 do
            let u3 = u * u * u
            let change = (u3 * u * (u - d) + (u - supply)) / (u3 * (u * 5.0 - d * 4.0) + one)
            u <- u - change
            iterations <-
                if Vector.GreaterThanAny(Vector.Abs change, u * 1e-6) then
                    iterations + 1
                else
                    50
        u

    /// By store: g, the factor 1 / (1 + τ F g′) by which depletion damps its response, and its new amount.
    member _.Presence: float[] = presence

    member _.Damping: float[] = damping
    member _.Amount: float[] = amount
    member _.Segment: Segment = segment

    /// The stores with more than one face.
    member val Shared: int[] = Grid.where count (fun store -> starts[store + 1] - starts[store] > 1)

    member _.Collect(rates: Rates) : unit =
        let forward, backward, crossing = rates.Forward, rates.Backward, faces.Crossing
        Loops.each team count (fun store ->
            let mutable a = 0.0
            let mutable b = 0.0
            let mutable c = 0.0
            let mutable d = 0.0
            for face in starts[store] .. starts[store + 1] - 1 do
                if crossing[face] <> 0.0 then
                    a <- a + forward[face]
                    b <- b + backward[face]
                else
                    c <- c + forward[face]
                    d <- d + backward[face]
            movingOut[store] <- a
            movingIn[store] <- b
            fixedOut[store] <- c
            fixedIn[store] <- d)

    /// Solves every store with its side's potential raised by x / f. Returns its share of that side's current, and
    /// the derivative by x.
    member _.Settle(history: float[], tau: float, x: float) : struct (float * float) =
        let up, down = exp x, exp -x
        let piece (first: int) (last: int) : struct (float * float) =
            let zero, one = Vector<float>.Zero, Vector<float>.One
            let mutable current = zero
            let mutable slope = zero
            for i in first .. Vector<float>.Count .. last - 1 do
                let out, into = load movingOut i * up, load movingIn i * down
                let unit = load vanishing i
                let scale = one / unit
                let loss, gain = (out + load fixedOut i) * scale * tau, (into + load fixedIn i) * scale * tau
                let before = load history (segment.FirstStore + i) * scale
                let before4 = (before * before) * (before * before)
                let grows = Vector.LessThanOrEqual(loss, gain)
                let strips =
                    if isFilm then
                        Vector.GreaterThan(before4 * loss, (one + before4) * gain)
                    else
                        Vector<int64>.AllBitsSet
                let mutable u = before
                let mutable g = zero
                let mutable damp = zero
                if not (Vector.EqualsAll(strips, Vector<int64>.Zero)) then
                    u <- solve loss (before + gain)
                    let u3 = u * u * u
                    let inverse = one / (one + u3 * u)
                    g <- u3 * u * inverse
                    damp <- one / (one + loss * u3 * inverse * inverse * 4.0)
                if isFilm then
                    u <-
                        Vector.ConditionalSelect(
                            grows,
                            before + gain - loss,
                            Vector.ConditionalSelect(strips, u, before)
                        )
                    g <- Vector.ConditionalSelect(grows, one, Vector.ConditionalSelect(strips, g, gain / loss))
                    damp <- Vector.ConditionalSelect(grows, one, Vector.ConditionalSelect(strips, damp, zero))
                store amount i (u * unit)
                store presence i g
                store damping i damp
                current <- current + load weight i * (g * out - into)
                slope <- slope + load weight i * damp * (g * out + into)
            Vector.Sum current, Vector.Sum slope
        team.MapRanges(padded count, 2048, piece)
        |> Array.fold (fun (struct (a, b)) (struct (c, d)) -> struct (a + c, b + d)) (struct (0.0, 0.0))
