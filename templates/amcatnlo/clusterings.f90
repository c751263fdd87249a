! FxFx clusters the same Born once for each FKS pair. This keeps the last result.
!
! It follows from the momenta and the diagram alone, unless equally good diagrams were taken in
! turn. Such a result is not kept.
module clusterings
  implicit none
  integer, parameter :: dp = kind(1d0)

  logical :: is_kept = .false.
  real(dp), allocatable :: kept_momenta(:), kept_scales(:)
  real(dp) :: kept_sudakov, kept_expansion, kept_factorisation
  integer, allocatable :: kept_marks(:)
  integer :: kept_diagram, turn_before

  integer :: cluster_turn
  common /mn_cluster_turn/ cluster_turn
end module

! `cluster_and_reweight` calls this first for a Born. If `found`, all its results have been set.
subroutine mn_recall_clustering(legs, momenta, diagram, sudakov, expansion, last_scale, scales, &
                                factorisation, marks, found)
  use clusterings
  implicit none
  integer, intent(in) :: legs, diagram
  real(dp), intent(in) :: momenta(4 * legs)
  real(dp), intent(inout) :: sudakov, expansion, scales(0:*), factorisation
  integer, intent(inout) :: last_scale, marks(legs + 1)
  logical, intent(out) :: found
  turn_before = cluster_turn
  found = is_kept
  if (found) found = diagram == kept_diagram .and. all(momenta == kept_momenta)
  if (.not. found) return
  sudakov = kept_sudakov
  expansion = kept_expansion
  last_scale = size(kept_scales) - 1
  scales(:last_scale) = kept_scales
  factorisation = kept_factorisation
  marks = kept_marks
end subroutine

! It calls this last.
subroutine mn_keep_clustering(legs, momenta, diagram, sudakov, expansion, last_scale, scales, &
                              factorisation, marks)
  use clusterings
  implicit none
  integer, intent(in) :: legs, diagram, last_scale, marks(legs + 1)
  real(dp), intent(in) :: momenta(4 * legs), sudakov, expansion, scales(0:last_scale), factorisation
  is_kept = cluster_turn == turn_before
  kept_momenta = momenta
  kept_diagram = diagram
  kept_sudakov = sudakov
  kept_expansion = expansion
  kept_scales = scales
  kept_factorisation = factorisation
  kept_marks = marks
end subroutine
