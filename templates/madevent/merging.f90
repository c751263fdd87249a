! The label of a point that has a jet below xqcut, as run cards without auto_ptj_mjj allow.
!
! The merging cuts such a point under most labels. It mostly passes under those that do not count
! the soft parton among their merged jets, such as a quark that radiates a W. As the parton gets
! softer, the matrix element grows and their share of it vanishes, so a label drawn from all would
! seldom pass, and then with a huge weight. So the labels are sorted into kinds that the merging
! treats alike, and one of each kind is tried. With W_c for the summed channel weights of kind c,
!
!   P(the label of kind c is taken) = W_c / T,   T = sum of W_c over the kinds whose label passes.
!
! T takes the place of the sum of all channel weights, which leaves the mean over labels as it is.
module merging
  use services
  use madevent, only: nexternal, nincoming, iproc, read_cuts
  use channels, only: channel_table, select_config
  use labels, only: merged_jets, scales_of
  implicit none
  private
  public :: draw_label

contains

  ! Draws a label by the channel weights, whose sum is `total`. That becomes T, or 0 if none passes.
  subroutine draw_label(p, weight, total, label)
    real(dp), intent(inout) :: p(0:3, nexternal), total
    real(dp), intent(in) :: weight(:)
    integer, intent(out) :: label
    real(dp) :: untried(size(weight)), of_kind(size(weight))
    integer :: kinds(size(weight)), soft, k, tried
    soft = soft_jets(p)
    if (soft == 0) then
      label = draw_of(weight, total)
      return
    end if
    kinds = 0
    do k = 1, size(weight)
      if (weight(k) > 0) kinds(k) = kind_of(k, soft)
    end do
    untried = weight
    total = 0
    label = 0
    do while (any(untried > 0))
      of_kind = merge(untried, 0.0_dp, kinds == kinds(findloc(untried > 0, .true., dim=1)))
      untried = untried - of_kind
      tried = draw(of_kind)
      if (.not. scales_of(tried, p)) cycle
      total = total + sum(of_kind)
      if (random() * total <= sum(of_kind)) label = tried
    end do
  end subroutine

  ! Gives a bit for each jet whose pT is below xqcut.
  integer function soft_jets(p)
    real(dp), intent(in) :: p(0:3, nexternal)
    real(dp), allocatable, save :: least_pt(:)
    integer :: k
    if (.not. allocated(least_pt)) least_pt = merging_scales()
    soft_jets = 0
    do k = nincoming + 1, nexternal
      if (p(1, k)**2 + p(2, k)**2 < least_pt(k)**2) soft_jets = ibset(soft_jets, k)
    end do
  end function

  ! Gives xqcut for each particle that the merging may cut, and 0 for the others.
  function merging_scales() result(scales)
    real(dp) :: scales(nexternal)
    real(dp) :: single(7, nexternal), pairs(5, nexternal, nexternal), whole(2), inclusive(2, 4)
    call read_cuts(single, pairs, whole, inclusive)
    scales = max(whole(2), 0.0_dp) * single(5, :)
  end function

  ! Gives a number that is the same for labels that merge as many jets, and the same `soft` ones.
  integer function kind_of(channel, soft)
    integer, intent(in) :: channel, soft
    integer :: merged
    call select_config(channel_table(channel)%config, iproc)
    merged = merged_jets(channel)
    kind_of = iand(merged, soft) + ishft(popcnt(merged), nexternal + 1)
  end function
end module
