namespace Multibat.Core

open System.Runtime.CompilerServices

/// Union-find. A set's root is its smallest member.
[<Sealed>]
type internal DisjointSets(workers: Workers, count: int) =
    let parent = Loops.init workers count id

    new(count: int) = DisjointSets(Workers.Single, count)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Find(item: int) : int =
        let mutable current = item
        while parent[current] <> current do
            parent[current] <- parent[parent[current]]
            current <- parent[current]
        current

    /// Joins two sets, and tells whether they were apart.
    member this.Union(a: int, b: int) : bool =
        let rootA, rootB = this.Find a, this.Find b
        parent[max rootA rootB] <- min rootA rootB
        rootA <> rootB

    /// `Union` without its result. It first compares the parents, as on a grid most neighbours already share one.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member this.Join(a: int, b: int) : unit =
        if parent[a] <> parent[b] then
            this.Union(a, b) |> ignore

    /// The root of every item. The sets must not be used afterwards, as this returns their own array.
    member _.Roots(workers: Workers) : int[] =
        // Another thread may shorten a path meanwhile, but only to the same root.
        Loops.each workers count (fun item ->
            let mutable root = item
            while parent[root] <> root do
                root <- parent[root]
            parent[item] <- root)
        parent
