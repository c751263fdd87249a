! The scale and PDF weights of an event, from its contributions.
!
! They have aMC@NLO's ids, from 1001 on. First come the scales, for the sum of all coupling orders
! and then for each order. Within an order the dynamical scale changes last, and muR first.
! The members of each PDF set follow.
module variations
  use contributions
  use extra_weights, only: dyn_scale, lscalevar, scalevarR, scalevarF, lhaPDFid, lpdfvar, nmemPDF, &
    LHAPDFsetname, maxPDFs
  implicit none
  private
  public :: varies_scales, varies_densities, order_tags, weight_limit, put_weights, put_weight_names

  integer, parameter :: first_id = 1001, all_orders = 0
  ! The kinds of contribution whose scales come from the momenta with the emission: the real
  ! emission and the shower's counterterm, each in an H event and in an S event.
  integer, parameter :: scaled_by_emission(4) = [1, 11, 13, 12]

  logical :: varies_scales, varies_densities, sets_are_loaded = .false.
  ! aMC@NLO's numbers for the coupling orders of the whole process.
  integer, allocatable :: order_tags(:)

  real(dp), external :: alphas, rwgt_muR_dep_fac, mn_luminosity

contains

  ! Gives the factors that a dynamical scale gets. `listed` has their number, and then the factors.
  pure function factors(listed, choice)
    real(dp), intent(in) :: listed(0:)
    integer, intent(in) :: choice
    real(dp) :: factors(merge(nint(listed(0)), 1, lscalevar(choice)))
    factors = listed(1:size(factors))
  end function

  pure integer function scale_count()
    scale_count = dyn_scale(0) + count(lscalevar(:dyn_scale(0))) * (nint(scalevarR(0) * scalevarF(0)) - 1)
  end function

  ! Gives a bound on the number of weights.
  integer function weight_limit()
    weight_limit = (size(order_tags) + 1) * scale_count() + (maxPDFs + 1) * lhaPDFid(0)
  end function

  ! `setrun` has loaded the first set. A set without variations has only its member 0.
  subroutine load_sets()
    integer :: set
    if (sets_are_loaded) return
    do set = 2, lhaPDFid(0)
      call InitPDFsetByNameM(set, LHAPDFsetname(set))
      nmemPDF(set) = 0
      if (lpdfvar(set)) call numberPDFm(set, nmemPDF(set))
      if (nmemPDF(set) == 1) nmemPDF(set) = 0
      lpdfvar(set) = nmemPDF(set) > 0
    end do
    if (any(nmemPDF(:lhaPDFid(0)) >= maxPDFs)) stop 'A PDF set has more members than maxPDFs in extra_weights.f.'
    call InitPDFm(1, 0)
    sets_are_loaded = .true.
  end subroutine

  ! Evaluates a contribution at each pair of squared scales, with the PDF member that is in use.
  ! `central` is the muR to which a running coupling other than g refers.
  function weights_at(c, flavours, renormalisation, factorisation, central) result(weights)
    integer, intent(in) :: c, flavours(:)
    real(dp), intent(in) :: renormalisation(:), factorisation(:), central
    real(dp) :: weights(size(renormalisation), size(factorisation))
    real(dp) :: couplings(size(renormalisation)), logarithms(size(renormalisation)), luminosity, mu
    integer :: k, j
    do k = 1, size(renormalisation)
      mu = sqrt(renormalisation(k))
      couplings(k) = sqrt(4 * pi * alphas(mu))**QCDpower(c) * rwgt_muR_dep_fac(mu, central, cpower(c))
    end do
    logarithms = log(renormalisation / scales2(1, c))
    do k = 1, size(factorisation)
      luminosity = 0
      do j = 1, size(flavours)
        luminosity = luminosity + mn_luminosity(parton_pdg(:, flavours(j), c), bjx(:, c), sqrt(factorisation(k)))
      end do
      weights(:, k) = picobarn * luminosity * couplings &
                      * (wgt(1, c) + wgt(2, c) * logarithms + wgt(3, c) * log(factorisation(k) / scales2(1, c)))
    end do
  end function

  ! Gives the squares of muR and muF that a contribution has with one of the dynamical scales.
  function central_scales(c, choice) result(squares)
    integer, intent(in) :: c, choice
    real(dp) :: squares(2)
    integer :: set
    squares = scales2(2:3, c)
    if (choice == 1) return
    set = of_born
    if (any(itype(c) == scaled_by_emission) .and. momenta_m(0, 1, of_emission, c) > 0) set = of_emission
    call mn_scales_with(dyn_scale(choice), momenta_m(:, :, set, c), squares)
  end function

  function scale_weights(picked) result(weights)
    integer, intent(in) :: picked(:)
    real(dp) :: weights(scale_count(), all_orders:size(order_tags)), squares(2)
    real(dp), allocatable :: found(:, :)
    integer, allocatable :: flavours(:)
    integer :: k, c, choice, order, last
    weights = 0
    do k = 1, size(picked)
      c = picked(k)
      flavours = flavours_in(c)
      order = findloc(order_tags, orderstag(c), dim=1)
      if (order == 0) stop 'A contribution has a coupling order that orderstags_glob.dat lacks.'
      last = 0
      do choice = 1, dyn_scale(0)
        squares = central_scales(c, choice)
        found = weights_at(c, flavours, squares(1) * factors(scalevarR, choice)**2, &
                           squares(2) * factors(scalevarF, choice)**2, sqrt(scales2(2, c)))
        associate (sums => weights(last + 1:last + size(found), order))
          sums = sums + reshape(found, [size(found)])
        end associate
        last = last + size(found)
      end do
    end do
    weights(:, all_orders) = sum(weights(:, 1:), dim=2)
  end function

  function member_weights(picked) result(weights)
    integer, intent(in) :: picked(:)
    real(dp) :: weights(sum(nmemPDF(:lhaPDFid(0)) + 1))
    integer :: set, member, place, k, c
    weights = 0
    place = 0
    do set = 1, lhaPDFid(0)
      do member = 0, nmemPDF(set)
        place = place + 1
        call InitPDFm(set, member)
        do k = 1, size(picked)
          c = picked(k)
          weights(place) = weights(place) &
                           + sum(weights_at(c, flavours_in(c), scales2(2:2, c), scales2(3:3, c), sqrt(scales2(2, c))))
        end do
      end do
    end do
    call InitPDFm(1, 0)
  end function

  ! Writes `<rwgt>` with the ratios to the event's own weight. They have digits to spare.
  subroutine put_weights()
    real(dp), allocatable :: weights(:)
    integer :: k
    if (.not. (varies_scales .or. varies_densities)) return
    allocate (weights(0))
    if (varies_scales) weights = pack(scale_weights(picked_contributions()), .true.)
    if (varies_densities) then
      call load_sets()
      weights = [weights, member_weights(picked_contributions())]
    end if
    call put_line('  <rwgt>')
    do k = 1, size(weights)
      call put("   <wgt id='")
      call put_integer(first_id + k - 1, 4)
      call put("'>")
      call put_reals([weights(k) / reference_weight()], 'E', 15, 9)
      call put_line(' </wgt>')
    end do
    call put_line('  </rwgt>')
  end subroutine

  ! Writes the header's `<initrwgt>`.
  subroutine put_weight_names()
    integer :: tags(all_orders:size(order_tags)), id, order, choice, set
    if (.not. (varies_scales .or. varies_densities)) return
    call put_line('  <initrwgt>')
    id = first_id
    tags = [all_orders, order_tags]
    if (varies_scales) then
      do order = all_orders, size(order_tags)
        do choice = 1, dyn_scale(0)
          call put_scale_names(tags(order), choice, id)
        end do
      end do
    end if
    if (varies_densities) then
      call load_sets()
      do set = 1, lhaPDFid(0)
        call put_member_names(set, id)
      end do
    end if
    call put_line('  </initrwgt>')
  end subroutine

  subroutine put_scale_names(tag, choice, id)
    integer, intent(in) :: tag, choice
    integer, intent(inout) :: id
    character(100) :: line
    integer :: r, f
    write (line, '(i15, i4)') tag, dyn_scale(choice)
    call put_line("    <weightgroup name='scale_variation "//trim(line)//"' combine='envelope'>")
    do f = 1, size(factors(scalevarF, choice))
      do r = 1, size(factors(scalevarR, choice))
        write (line, '("tag=", i15, " dyn=", i4, " muR=", e11.5, " muF=", e11.5)') &
          tag, dyn_scale(choice), scalevarR(r), scalevarF(f)
        call put_name(trim(line), id)
      end do
    end do
    call put_line('    </weightgroup>')
  end subroutine

  subroutine put_member_names(set, id)
    integer, intent(in) :: set
    integer, intent(inout) :: id
    character(:), allocatable :: name
    character(12) :: number
    integer :: member
    name = trim(adjustl(LHAPDFsetname(set)))
    if (lpdfvar(set)) then
      call put_line("    <weightgroup name='PDF_variation "//name//"' combine='unknown'>")
    else
      call put_line("    <weightgroup name='PDF_variation' combine='none'>")
    end if
    do member = 0, nmemPDF(set)
      write (number, '("PDF=", i8)') lhaPDFid(set) + member
      call put_name(number//' '//name, id)
    end do
    call put_line('    </weightgroup>')
  end subroutine

  subroutine put_name(name, id)
    character(*), intent(in) :: name
    integer, intent(inout) :: id
    call put("      <weight id='")
    call put_integer(id, 4)
    call put_line("'> "//name//' </weight>')
    id = id + 1
  end subroutine
end module
