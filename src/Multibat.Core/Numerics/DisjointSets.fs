namespace Multibat.Core

/// Union-find. A set's root is its smallest member.
[<Sealed>]
type internal DisjointSets(count: int) =
    let parent = Array.init count id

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

    member this.Join(a: int, b: int) : unit = this.Union(a, b) |> ignore

    /// The root of every item.
    member this.Roots() : int[] = Array.init count this.Find
