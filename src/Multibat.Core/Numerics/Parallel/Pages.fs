/// Allocates arrays of the grid's size. By default, Linux maps fresh memory by one page fault for each 4 kB, which in a
/// virtual machine costs as much as several time steps. These functions ask for all of it at once, in huge pages.
module internal Multibat.Core.Pages

open System
open System.Runtime.InteropServices

type private Advise = delegate of start: nativeint * length: nativeint * advice: int -> int

/// MADV_HUGEPAGE, which asks for transparent huge pages. It changes no content, and a kernel may refuse it.
let private largePages = 14

/// MADV_POPULATE_WRITE, which maps pages ahead of their first use. It too changes no content, and may be refused.
let private populate = 23

/// The size of a huge page: 2 MiB.
let private largePageBytes = 1n <<< 21

/// An array of at most this many bytes is left to ordinary page faults.
let private mostUnadvisedBytes = 200_000L

/// On a grid of at most this many voxels, `release` leaves garbage collection to the runtime.
let private mostUncollectedVoxels = 4_000_000

let private madvise: Advise option =
    match NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "madvise") with
    | true, entry when OperatingSystem.IsLinux() -> Some(Marshal.GetDelegateForFunctionPointer<Advise> entry)
    | _ -> None

let private prefault (workers: Workers) (array: Array) (bytes: int64) : unit =
    for call in Option.toArray madvise do
        let pinned, page = GCHandle.Alloc(array, GCHandleType.Pinned), nativeint Environment.SystemPageSize
        let start = pinned.AddrOfPinnedObject()
        let first, last, large = start - start % page, start + nativeint bytes, largePageBytes
        call.Invoke(first, last - first, largePages) |> ignore
        // A large page at a time, as no other thread can allocate during a call.
        let fill (page: int) : unit =
            let from = (first / large + nativeint page) * large
            call.Invoke(max from first, min last (from + large) - max from first, populate) |> ignore
        try
            workers.Each(int ((last - 1n) / large - first / large) + 1, fill)
        finally
            pinned.Free()

/// As Array.zeroCreate, with the pages cleared by all threads.
let zerosBy<'T> (workers: Workers) (length: int) : 'T[] =
    let array, bytes = Array.zeroCreate<'T> length, int64 length * int64 sizeof<'T>
    if
        bytes > mostUnadvisedBytes
        && not (Runtime.CompilerServices.RuntimeHelpers.IsReferenceOrContainsReferences<'T>())
    then
        prefault workers array bytes
    array

let zeros<'T> (length: int) : 'T[] = zerosBy Workers.Single length

/// Collects the garbage of one stage of the work on a large grid, before the next stage allocates. The runtime would
/// first let the heap grow to about twice its size.
let release (grid: Shape) : unit =
    if grid.Count > mostUncollectedVoxels then
        GC.Collect(2, GCCollectionMode.Aggressive, true, true)

/// As Array.create, by all threads.
let filledBy (workers: Workers) (length: int) (value: 'T) : 'T[] =
    let array = zerosBy workers length
    workers.Ranges(length, 1 <<< 16, (fun first last -> Span(array, first, last - first).Fill value))
    array

let filled (length: int) (value: 'T) : 'T[] = filledBy Workers.Single length value

/// A copy of the entries from first up to last.
let slice (source: 'T[]) (first: int) (last: int) : 'T[] =
    let array = zeros (last - first)
    Array.Copy(source, first, array, 0, last - first)
    array
