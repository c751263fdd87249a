! The label of a point that has a jet below xqcut, as run cards without auto_ptj_mjj allow.
!
! The merging cuts such a point under most labels. It mostly passes under those that do not count
! the soft parton among their merged jets, such as a quark that radiates a W. As the parton gets
! softer, the matrix element grows and their share of it vanishes, so a label drawn from all would
! seldom pass, and then with a huge weight. So the labels are sorted into kinds that the merging
! treats alike, and two of each kind are tried: one drawn by the channel weights w, and one evenly.
! In a kind of N labels whose w sum to W, a tried label l stands for
!
!   c = w_l / (w_l / W + 1 / N) if it passes, and else for 0.
!
! One is taken with the probability c / T, where T is the sum of all c. T takes the place of the sum
! of all w, which leaves the mean over labels as it is.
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
    logical :: untried(size(weight)), alike(size(weight))
    real(dp) :: by_weight(size(weight)), evenly(size(weight))
    integer :: kinds(size(weight)), soft, k
    soft = soft_jets(p)
    if (soft == 0) then
      label = draw_of(weight, total)
      return
    end if
    kinds = 0
    do k = 1, size(weight)
      if (weight(k) > 0) kinds(k) = kind_of(k, soft)
    end do
    untried = weight > 0
    total = 0
    label = 0
    do while (any(untried))
      alike = untried .and. kinds == kinds(findloc(untried, .true., dim=1))
      untried = untried .and. .not. alike
      by_weight = merge(weight / sum(weight, alike), 0.0_dp, alike)
      evenly = merge(1.0_dp / count(alike), 0.0_dp, alike)
      call try_label(draw(by_weight))
      call try_label(draw(evenly))
    end do

  contains

    subroutine try_label(tried)
      integer, intent(in) :: tried
      real(dp) :: stands_for
      if (.not. scales_of(tried, p)) return
      stands_for = weight(tried) / (by_weight(tried) + evenly(tried))
      total = total + stands_for
      if (random() * total <= stands_for) label = tried
    end subroutine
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
