cmake_minimum_required(VERSION 3.20)
project(newton_minmax_ext LANGUAGES CXX)

option(NEWTON_MINMAX_WERROR "Treat warnings in our C++ as errors" OFF)
option(NEWTON_MINMAX_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(NEWTON_MINMAX_EIGEN_DIR "" CACHE PATH "Folder that holds Eigen/Core (default: eigency's)")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels use the vector extensions of GCC and Clang; use one of them.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

set(eigen_dir "${NEWTON_MINMAX_EIGEN_DIR}")
if(NOT eigen_dir)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import importlib.util as u; print(u.find_spec('eigency').submodule_search_locations[0])"
    OUTPUT_VARIABLE eigency_dir OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  set(eigen_dir "${eigency_dir}/eigen")
endif()
file(GLOB eigen_licences "${eigen_dir}/COPYING.*")
install(FILES ${eigen_licences} DESTINATION newton_minmax_ext/licenses/eigen)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "from importlib.metadata import files; print(*(f.locate() for f in files('pybind11') if f.name == 'LICENSE'), end='')"
  OUTPUT_VARIABLE pybind11_licence ERROR_QUIET)
if(EXISTS "${pybind11_licence}")
  install(FILES "${pybind11_licence}" DESTINATION newton_minmax_ext/licenses/pybind11)
endif()

function(add_extension name)
  pybind11_add_module(${name} NO_EXTRAS ${ARGN})
  target_include_directories(${name} SYSTEM PRIVATE "${eigen_dir}")
  target_link_libraries(${name} PRIVATE Threads::Threads)
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wshadow -fno-math-errno -ffp-contract=fast)
  if(NEWTON_MINMAX_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(NEWTON_MINMAX_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g1 -UNDEBUG)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION newton_minmax_ext/_base)
endfunction()

add_subdirectory(cpp/core)
add_subdirectory(cpp/data)
